"""The settings that nodes and gateway have in common."""

import math

from torpor.boards import Board
from torpor.boards.device_settings import hardware_settings
from torpor.fleet.link_limits import longest_frame_bytes
from torpor.fleet.model import Network
from torpor_core.settings import SharedSettings
from torpor_core.wire.modes import mode_of


def micro(value: float) -> int:
    return round(value * 1e6)


def nano(value: float) -> int:
    return round(value * 1e9)


def shared_settings(network: Network, board: Board, generation: int) -> SharedSettings:
    return {
        "generation": generation,
        "modulation": (network.spreading_factor, network.bandwidth_hz),
        "duty_ppm": micro(network.duty_cycle),
        "pause_ms": math.ceil(network.pause_s * 1000),
        "longest_frame_bytes": longest_frame_bytes(network),
        "wake_aware": network.policy == "wake-aware",
        "mode": mode_of(network.policy, network.timer),
        "hardware": hardware_settings(board, network),
    }
