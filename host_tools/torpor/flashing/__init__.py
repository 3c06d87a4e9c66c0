"""From a fleet file to a working board: MicroPython, a filesystem, and esptool."""
