"""What runs inside each interpreter of the testbed: stand-ins for the ESP32 port's modules.

This is MicroPython code that also runs under CPython. The modules import each other by their
bare names, and a file `fake_NAME.py` is what the firmware gets from `import NAME`.
"""
