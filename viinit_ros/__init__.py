"""Visual-inertial initialization from one camera and an IMU."""

from pkgutil import extend_path

# The generated `viinit_ros.msg` lives in the install space, which a source tree would hide.
__path__ = extend_path(__path__, __name__)
