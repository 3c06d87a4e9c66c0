"""From reset to the program: the loader, its guard, and the flash that they read."""
