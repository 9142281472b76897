"""A seed in other estimators' conventions, and at a later time."""
