"""Scoring against ground truth, and the paper's experiments."""
