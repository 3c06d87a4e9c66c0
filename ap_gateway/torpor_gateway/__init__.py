"""The gateway. Runs on stock ESP32 MicroPython."""

import sys

if hasattr(sys, "meta_path"):  # on a board, mip installs the old module names as files
    __import__("torpor_core._finder")
