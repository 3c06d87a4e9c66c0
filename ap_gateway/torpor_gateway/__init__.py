"""The gateway. Runs on stock ESP32 MicroPython."""
