"""The one use of tf2_msgs, which the ROS 2 wheels lack."""

from typing import Any

from viinit_ros.errors import InputError


def tf_message_type(purpose: str) -> Any:
    try:
        from tf2_msgs.msg import TFMessage
    except ImportError:
        raise InputError(f"{purpose} needs the ROS package tf2_msgs: install it") from None
    return TFMessage
