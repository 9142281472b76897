"""Checks that name faults in the input, so that the motion is not blamed for them."""
