"""A board's pins, from the settings that the host makes of its board file.

The radio's bus is bit-banged. For commands of a few bytes that is quicker than the SPI unit, which
is slow to set up and must be shut down before its pins can be held.
"""

# The type stubs lack this function, `hold=` and a pull of None; the ESP32 port has all three.
from esp32 import gpio_deep_sleep_hold  # type: ignore[attr-defined]
from machine import Pin, SoftSPI, deepsleep

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_core.board.settings import HardwareSettings
    from torpor_core.radio.sender import Sender

_SPI_HZ = 8_000_000  # more than the port can do, so it leaves out its delays
LOWEST_BATTERY_MV = 1500
_HIGHEST_BATTERY_MV = 5500


def drive_pin(gpio: int, level: int, hold: bool) -> Pin:
    """One call sets the level and then renews or ends the hold, so the pin does not glitch."""
    return Pin(gpio, Pin.OUT, None, value=level, hold=hold)  # type: ignore[arg-type, call-arg]


class BoardPins:
    radio: "Sender"

    def __init__(self, settings: "HardwareSettings") -> None:
        self.settings = settings
        cs, reset, sck, mosi = [drive_pin(*pin) for pin in settings["awake_pins"]][:4]
        self.bus = SoftSPI(_SPI_HZ, sck=sck, mosi=mosi, miso=Pin(settings["miso"])), cs, reset
        if "psram_select" in settings:
            try:
                drive_pin(settings["psram_select"], 1, True)
            except ValueError:
                pass  # another build was flashed, which keeps that pin for itself

    def battery_mv(self) -> int:
        """0 if the board cannot tell, or the reading is not that of a battery."""
        settings, millivolts = self.settings, 0
        if "divider" in settings:
            from torpor_core.board.divider import read_divider_mv

            millivolts = read_divider_mv(LOWEST_BATTERY_MV, *settings["divider"], self.radio.pause)
        elif "pmu_gauge" in settings:
            from torpor_core.board.axp2101 import read_axp2101_mv

            millivolts = read_axp2101_mv(*settings["pmu_gauge"])
        return millivolts if LOWEST_BATTERY_MV <= millivolts <= _HIGHEST_BATTERY_MV else 0

    def park(self) -> None:
        """Before deep sleep or a long light one. Unheld pins float, which would wake the radio."""
        self.radio.sleep()
        for gpio, level in self.settings["asleep_pins"]:
            drive_pin(gpio, level, True)
        if "deep_sleep_hold" in self.settings:
            gpio_deep_sleep_hold(True)

    def deep_sleep(self, duration_ms: int) -> None:
        """After `park`. Its hold latches every digital pad, so the console's must not be left
        feeding a USB bridge that has no power."""
        settings = self.settings
        if "deep_sleep_hold" in settings:
            for gpio in settings["deep_sleep_hold"]:
                Pin(gpio, Pin.IN, None)  # type: ignore[arg-type]
        deepsleep(duration_ms)

    def unpark(self) -> None:
        for pin in self.settings["awake_pins"]:
            drive_pin(*pin)
