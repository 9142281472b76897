"""Pairs images with their CameraInfo. The only module that imports message_filters."""

from typing import Any

from message_filters import ApproximateTimeSynchronizer, SimpleFilter

from viinit_ros.ros.sensor_messages import to_ns

SLOP_S = 0.01


class InfoPairing:
    def __init__(self, depth: int) -> None:
        self._depth = depth
        self._pairs: list[tuple[Any, Any]] = []
        self.clear()

    def clear(self) -> None:
        self._inputs = [SimpleFilter(), SimpleFilter()]
        self._newest_ns = [0, 0]
        self.unpaired_images = 0  # since the last pair
        synchronizer = ApproximateTimeSynchronizer(self._inputs, self._depth, SLOP_S)
        synchronizer.registerCallback(lambda *pair: self._pairs.append(pair))

    def pair(self, images: list[Any], infos: list[Any]) -> list[tuple[Any, Any]]:
        """The (image, info) pairs that these messages complete."""
        for index, messages in ((1, infos), (0, images)):
            for message in messages:
                stamp_ns = to_ns(message.header.stamp)
                # A full synchronizer drops its oldest stamp: after a jump back, every new one.
                if stamp_ns < self._newest_ns[index]:
                    self.clear()
                self._newest_ns[index] = stamp_ns
                self._inputs[index].signalMessage(message)
        pairs, self._pairs = self._pairs, []
        self.unpaired_images = 0 if pairs else self.unpaired_images + len(images)
        return pairs
