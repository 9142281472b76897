"""What may be wrong with a rig: its parts, their priors, and the evidence."""
