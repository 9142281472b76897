"""Rotations, camera models, two views and small matrices."""
