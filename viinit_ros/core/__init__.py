"""The state machine, its observability tests and the methods that it runs."""
