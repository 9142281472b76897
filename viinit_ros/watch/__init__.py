"""Watching another estimator: its poses against seeds that owe it nothing."""
