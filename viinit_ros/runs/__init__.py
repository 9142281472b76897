"""Attempts on a recording, and how their seeds agree."""
