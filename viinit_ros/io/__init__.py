"""Calibration files, recordings and seed files."""
