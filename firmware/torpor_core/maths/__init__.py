"""Fixed-point numbers, and the rates that a schedule gives a node."""
