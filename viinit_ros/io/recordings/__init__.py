"""Folders and bags."""
