"""A whole board: its pins, a radio that also receives, and the cold start of its other parts."""

from time import sleep_us

from machine import Pin

from torpor_core.board.board_pins import BoardPins
from torpor_core.radio.sx1262_sender import FALLING_ASLEEP_US

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from torpor_core.board.settings import HardwareSettings
    from torpor_core.radio.driver import Radio
    from torpor_core.radio.sender import Sender


class Hardware(BoardPins):
    radio: "Radio"

    def __init__(self, settings: "HardwareSettings") -> None:
        super().__init__(settings)
        self._choose_radio()

    def power_up(self) -> None:
        """After a cold start or a fault. On a board sold with either radio, replaces `radio`."""
        from torpor_core.board.bring_up import set_up_parts

        self.unpark()
        set_up_parts(self.settings)
        if "sx1262" in self.settings and "sx1276" in self.settings:
            before = self.radio
            before.reset()
            self._choose_radio()
            _hand_over(before, self.radio)

    def button_pressed(self) -> bool:
        if "button" not in self.settings:
            return False
        gpio, pull_up = self.settings["button"]
        return not Pin(gpio, Pin.IN, Pin.PULL_UP if pull_up else None)()  # type: ignore[arg-type]

    def _choose_radio(self) -> None:
        settings = self.settings
        irq_mode: "Any" = (Pin.IN, None if "irq_has_no_pull" in settings else Pin.PULL_DOWN)
        if "sx1276" in settings:
            from torpor_core.radio.sx1276 import Sx1276

            irq, chip = settings["sx1276"]
            sx1276 = self.radio = Sx1276(*self.bus, Pin(irq, *irq_mode), settings["air"])
            sx1276.attach(chip)
        # On a board sold with either radio, one register read tells them apart. It wakes an
        # SX1262, which `park` puts to sleep again.
        if "sx1262" in settings and not ("sx1276" in settings and sx1276.is_present()):
            from torpor_core.radio.sx1262 import Sx1262

            irq, busy, chip = settings["sx1262"]
            sx1262 = self.radio = Sx1262(*self.bus, Pin(irq, *irq_mode), settings["air"])
            sx1262.attach(Pin(busy, Pin.IN), chip)
        self.radio.board_settings = settings
        self.irq_pin: Pin = self.radio.irq


def _hand_over(old: "Sender", new: "Sender") -> None:
    new.waking_us, new.slept_us = old.waking_us, old.slept_us
    new.light_sleep = old.light_sleep


def whole_board(board: BoardPins) -> Hardware:
    """Use it from then on in place of `board`. Its radio needs `resume` or `start`."""
    return board if isinstance(board, Hardware) else reopened(board, board.settings)


def reopened(board: BoardPins, settings: "HardwareSettings") -> Hardware:
    """The same, with the settings for any channel. Its radio is on that one after `start`."""
    sleep_us(FALLING_ASLEEP_US)  # the new driver does not know what the old one has just done
    whole = Hardware(settings)
    _hand_over(board.radio, whole.radio)
    return whole
