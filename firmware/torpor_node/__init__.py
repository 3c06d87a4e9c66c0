"""The sensor node. Runs on stock ESP32 MicroPython."""
