"""Motions, a simulated IMU, tracks and rendered images, with their truth."""
