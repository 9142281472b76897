"""The version. setup.cfg reads it here; package.xml cannot, so a test holds the two equal."""

VERSION = "0.3.0"
