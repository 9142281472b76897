"""`viinit calibrate`: a calibration from a whole recording."""
