"""Current traces: recording them, analysing them, and calibrating board figures from them."""
