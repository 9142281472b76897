"""A calibration as the files of another tool."""
