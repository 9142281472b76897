"""What goes into the estimator and what comes out, as plain data."""
