"""One module for each kind of sensor. A node loads only those that it has."""
