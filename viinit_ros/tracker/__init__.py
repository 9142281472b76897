"""Feature tracking and stereo matching, on OpenCV."""
