"""Camera models and feature tracking, on OpenCV."""
