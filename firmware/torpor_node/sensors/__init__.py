"""Taking a reading, and watching contacts and counters between readings."""
