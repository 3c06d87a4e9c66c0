"""Live sources of samples, for `torpor energy log`."""
