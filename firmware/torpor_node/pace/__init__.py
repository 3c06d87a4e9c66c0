"""How often a node wakes, and how long it waits."""
