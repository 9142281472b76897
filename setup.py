"""The pip route to the library and the command line. colcon uses CMakeLists.txt."""

from setuptools import setup

setup()
