"""The window, the unknowns and the solves."""
