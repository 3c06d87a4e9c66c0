"""The ESP32's pads: modes, pulls, holds, and what sleep and resets do to them."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from torpor.boards.chips import MCU_PINS
from torpor.testbed.standin import wire


@dataclass(slots=True)
class _Pad:
    mode: int = wire.PIN_IN
    pull: int = 0
    latch: int = 0
    held: bool = False
    driven: int | None = None  # what the circuit sees
    held_level: int | None = None
    held_pull: int = 0
    pulling: int = 0  # the pull that is in force
    given_to_rtc: bool = False  # after waking by ext0 or ext1, until its mode is set again

    def wanted(self) -> int | None:
        if self.held:
            return self.held_level
        if self.mode == wire.PIN_OUT or (self.mode == wire.PIN_OPEN_DRAIN and not self.latch):
            return self.latch
        return None


class Pads:
    def __init__(
        self,
        chip: str,
        drive: Callable[[int, int | None], None],
        on_pull: Callable[[int], None],
    ) -> None:
        self._rtc_pins = MCU_PINS[chip].wake
        # Only the original ESP32 has one set of resistors for both of an RTC pad's uses.
        self._pulls_last = self._rtc_pins if chip == "esp32" else frozenset()
        self._drive, self._on_pull = drive, on_pull
        self._pads: dict[int, _Pad] = defaultdict(_Pad)
        self._spi_pins = b""
        self._spi_is_soft = False  # then its pins are plain GPIOs
        self.deep_sleep_hold = False
        self._console = MCU_PINS[chip].console
        self._console_left = set(self._console)  # as the ROM set them: TX high, RX pulled up

    @property
    def console_is_latched(self) -> bool:
        """In deep sleep. ESP-IDF disconnects the other pads that nobody holds, but not these."""
        return self.deep_sleep_hold and bool(self._console_left)

    def is_held(self, gpio: int) -> bool:
        return self._pads[gpio].held

    def is_driven_high(self, gpio: int) -> bool:
        return self._pads[gpio].driven == 1

    def _show(self, gpio: int, pad: _Pad, level: int | None) -> None:
        if level != pad.driven:
            pad.driven = level
            self._drive(gpio, level)

    def _pull(self, gpio: int, pad: _Pad, pull: int) -> None:
        if pull != pad.pulling:
            pad.pulling = pull
            self._on_pull(gpio)

    def configure(self, gpio: int, mode: int, pull: int, level: int, hold: int) -> None:
        pad = self._pads[gpio]
        if mode == wire.PIN_IN and not pull:
            self._console_left.discard(gpio)
        if level != wire.UNCHANGED:
            pad.latch = level
        if mode != wire.UNCHANGED:
            pad.mode, pad.given_to_rtc = mode, False
            if gpio in self._spi_pins[:2] and not self._spi_is_soft:
                self._spi_pins = b""  # setting a mode takes the pin away from the SPI unit
        if pull != wire.UNCHANGED:
            pad.pull = pull
        if hold != wire.UNCHANGED:
            pad.held = False
            pad.held_level, pad.held_pull = pad.wanted(), pad.pull
            pad.held = bool(hold)
        self._pull(gpio, pad, pad.held_pull if pad.held else pad.pull)
        self._show(gpio, pad, pad.wanted())

    def write(self, gpio: int, level: int) -> None:
        pad = self._pads[gpio]
        pad.latch = level
        self._show(gpio, pad, pad.wanted())

    def level(self, gpio: int, outside: int | None) -> int | None:
        """None while the line floats."""
        pad = self._pads[gpio]
        if pad.driven is not None:
            return pad.driven
        return self.pulled_to(gpio) if outside is None else outside

    def pulled_to(self, gpio: int) -> int | None:
        pull = self._pads[gpio].pulling
        return int(pull == wire.PULL_UP) if pull else None

    def is_readable(self, gpio: int) -> bool:
        return not self._pads[gpio].given_to_rtc

    def give_to_rtc(self, gpio: int) -> None:
        self._pads[gpio].given_to_rtc = True

    def pull_in_sleep(self, gpio: int, level: int) -> None:
        self._pull(gpio, self._pads[gpio], wire.PULL_UP if level else wire.PULL_DOWN)

    def route_spi(self, pins: bytes, soft: bool = False) -> None:
        """SCK, MOSI and MISO; no bytes to let go of them."""
        for gpio in b"" if self._spi_is_soft else self._spi_pins[:2]:
            self.configure(gpio, wire.PIN_IN, wire.UNCHANGED, wire.UNCHANGED, wire.UNCHANGED)
        for gpio in pins[:2]:
            self.configure(gpio, wire.PIN_OUT, wire.UNCHANGED, 0, wire.UNCHANGED)
        self._spi_pins, self._spi_is_soft = pins, soft

    def working_spi_pins(self) -> bytes:
        """No bytes unless the SPI unit reaches its pins."""
        for gpio in self._spi_pins[:2]:
            if self._pads[gpio].held or self._pads[gpio].mode != wire.PIN_OUT:
                return b""
        return self._spi_pins

    def sleep(self, deep: bool) -> None:
        """Pads float unless held. ESP-IDF isolates them in light sleep too, on some chips."""
        for gpio, pad in list(self._pads.items()):
            if not pad.held or (deep and gpio not in self._rtc_pins and not self.deep_sleep_hold):
                self._show(gpio, pad, None)
                if gpio not in self._pulls_last:
                    self._pull(gpio, pad, 0)

    def wake(self) -> None:
        for gpio, pad in list(self._pads.items()):
            self._show(gpio, pad, pad.wanted())
            self._pull(gpio, pad, pad.held_pull if pad.held else pad.pull)

    def reset(self, keep_holds: bool) -> None:
        self._spi_pins = b""
        self.deep_sleep_hold &= keep_holds
        self._console_left = set(self._console)
        for pad in self._pads.values():
            pad.mode, pad.pull, pad.latch = wire.PIN_IN, 0, 0
            pad.held &= keep_holds
            pad.given_to_rtc &= keep_holds
        self.wake()
