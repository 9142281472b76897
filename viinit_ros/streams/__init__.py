"""Putting disorderly sensor streams in order."""
