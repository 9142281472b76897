"""`viinit check`: every check, over a whole recording."""
