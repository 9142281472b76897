"""Learning a calibration from a whole recording."""
