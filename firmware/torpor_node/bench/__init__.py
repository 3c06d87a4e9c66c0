"""What runs only at a desk: the self-test and the current logger."""
