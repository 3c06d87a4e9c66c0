"""The settings that nodes and gateway have in common.

Modules named *settings declare types only. The host fills them in, the firmware reads them, and
mypy checks both. No device imports them.
"""

from typing import TypedDict

from torpor_core.board.settings import HardwareSettings


class SharedSettings(TypedDict):
    generation: int  # rises with every flashing
    modulation: tuple[int, int]  # spreading factor, bandwidth in Hz
    duty_ppm: int
    longest_frame_bytes: int  # within the dwell time and a full bucket of airtime
    pause_ms: int  # the least silence after a frame
    wake_aware: bool
    mode: int  # policy and timer (modes.py)
    hardware: HardwareSettings
