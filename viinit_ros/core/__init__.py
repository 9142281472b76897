"""The estimator. NumPy and SciPy only."""
