"""How much charge is left, and how fast it may be spent. Integers only, no I/O."""
