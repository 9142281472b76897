"""The frames that a solve looks at, and how a corrected calibration sees them."""
