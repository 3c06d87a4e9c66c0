"""The least of a board with which a node can send."""

from machine import Pin

from torpor_core.board.board_pins import BoardPins

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_core.board.settings import HardwareSettings


def open_board(settings: "HardwareSettings") -> BoardPins:
    """Leaves the radio as it is. `board.whole_board` adds reception and the cold start."""
    if "whole_driver" in settings:
        from torpor_core.board.hardware import Hardware

        return Hardware(settings)
    board = BoardPins(settings)
    if "sx1262" in settings:
        from torpor_core.radio.sx1262_sender import Sx1262Sender

        _, busy, chip = settings["sx1262"]
        sx1262 = board.radio = Sx1262Sender(*board.bus, None, settings["air"])
        sx1262.attach(Pin(busy, Pin.IN), chip)
    else:
        from torpor_core.radio.sx1276_sender import Sx1276Sender

        sx1276 = board.radio = Sx1276Sender(*board.bus, None, settings["air"])
        sx1276.attach(settings["sx1276"][1])
    return board
