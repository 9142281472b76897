"""IMU samples, their integrals and their noise."""
