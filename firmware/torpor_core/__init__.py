"""Device code that nodes and the gateway share. Runs on stock ESP32 MicroPython."""
