"""What a node remembers through deep sleep, and through a loss of power."""
