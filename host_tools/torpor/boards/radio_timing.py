"""How long carrier sensing takes on a board, calculated from its figures.

An SX1262 ends CAD in STDBY_RC, which turns its TCXO off. So the TCXO's start time passes twice on
a wake: before CAD (in `sense_time_s`) and between CAD and the uplink (in `send_gap_s`).
"""

from typing import NamedTuple

from torpor.boards import Board
from torpor.radio.network import Network
from torpor_core.radio.airtime import symbol_time_us

_RSSI_SETTLE_S = 0.001
TX_START_S = 0.000_17  # synthesiser and PA ramp
_SHORTEST_NAP_S = 0.002
# Calls into `machine` and `time` that the drivers make, counted in the testbed.
_CAD_CALLS = 11
_RSSI_CALLS = 25
_FILTER_CALLS = 13  # to widen it for the legal check, and narrow it again
_GAP_CALLS = 9
_NAP_CALLS = 5


class CadSymbols(NamedTuple):
    listening: int
    computing: float
    needed: int  # how long a signal must have lasted to be noticed


def cad_symbols(chip: str, spreading_factor: int) -> CadSymbols:
    if chip == "sx1276":
        return CadSymbols(listening=1, computing=0.9, needed=1)
    return CadSymbols(listening=2 if spreading_factor < 9 else 4, computing=0.5, needed=2)


def waking_time_s(board: Board) -> float:
    """What a light sleep within a wake spends awake."""
    return board.light_wake_time_s + _NAP_CALLS * board.figures.call_time_s


def dozed_s(board: Board, wait_s: float, naps: int = 1) -> float:
    """How much of a wait a node spends in light sleep."""
    nap_s = wait_s / naps - waking_time_s(board)
    worth_it = board.mcu.light_sleep and nap_s >= _SHORTEST_NAP_S
    return naps * nap_s if worth_it else 0.0


def _symbol_s(network: Network) -> float:
    return symbol_time_us(network.spreading_factor, network.bandwidth_hz) / 1e6


def cad_time_s(chip: str, network: Network) -> float:
    cad = cad_symbols(chip, network.spreading_factor)
    return (cad.listening + cad.computing) * _symbol_s(network)


def sense_time_s(board: Board, network: Network) -> float:
    """How long `channel_free()` keeps the receiver on, from the start of its oscillator."""
    radio = board.radio
    reads_rssi = network.energy_sense_s > 0 or radio.chip == "sx1276"
    call_s = board.figures.call_time_s
    rssi_s = _RSSI_SETTLE_S + network.energy_sense_s + _RSSI_CALLS * call_s
    rssi_s += bool(network.energy_sense_s) * _FILTER_CALLS * call_s
    cad_s = cad_time_s(radio.chip, network) + _CAD_CALLS * call_s
    return radio.oscillator_start_s + reads_rssi * rssi_s + cad_s


def send_gap_s(board: Board) -> float:
    """From the end of a clear CAD until the uplink is on the air. The MCU is awake meanwhile."""
    figures = board.figures
    if figures.blind_time_s is not None:
        return figures.blind_time_s
    calls_s = _GAP_CALLS * figures.call_time_s
    return calls_s + board.radio.oscillator_start_s + TX_START_S


def blind_time_s(board: Board, network: Network) -> float:
    """From the last moment at which CAD could notice a signal until our own is noticeable."""
    cad = cad_symbols(board.radio.chip, network.spreading_factor)
    return (cad.computing + cad.needed) * _symbol_s(network) + send_gap_s(board)
