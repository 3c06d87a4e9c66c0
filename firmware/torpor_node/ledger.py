"""The node's account of its battery: what is left, and what it may spend. No I/O."""

RESERVE_PERCENT = 2  # kept back for the randomness of the last wakes and errors of the ledger
