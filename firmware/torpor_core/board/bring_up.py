"""What a cold start does for the chip and the parts on I2C, which may be in any state."""

from time import sleep_ms

from esp32 import gpio_deep_sleep_hold  # type: ignore[attr-defined]
from machine import Pin, SoftI2C, mem32

from torpor_core.board.axp2101 import AXP2101_ADDRESS
from torpor_core.radio.sender import RadioError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_core.board.settings import HardwareSettings

ROM_LOG_OFF = 0x10001  # ESP-IDF's RTC_DISABLE_ROM_LOG; the other bits hold the crystal's frequency
_PMU_ID = 0x03
_AXP2101_ID = 0x4A
_RAIL_RISE_MS = 20  # and the radio's own power-on reset


def set_up_parts(settings: "HardwareSettings") -> None:
    # Both last through deep sleep. The ROM would wait in every wake for its log to leave the UART.
    mem32[settings["rom_log"]] |= ROM_LOG_OFF
    gpio_deep_sleep_hold("deep_sleep_hold" in settings)
    if "pmu" in settings:
        _switch_rails(*settings["pmu"])
    if "display" in settings:
        _put_display_to_sleep(*settings["display"])


def _switch_rails(scl: int, sda: int, changes: bytes) -> None:
    """`changes` comes from the host: register, mask and new bits, in threes."""
    bus = SoftI2C(scl=Pin(scl), sda=Pin(sda))

    def read(register: int) -> int:
        return int(bus.readfrom_mem(AXP2101_ADDRESS, register, 1)[0])

    try:
        found = read(_PMU_ID) == _AXP2101_ID
    except OSError:
        found = False
    if not found:  # an AXP192 has the same address, and these writes would mean other things
        raise RadioError("no AXP2101 answers, so the radio has no power")
    for index in range(0, len(changes), 3):
        register, mask, bits = changes[index : index + 3]
        bus.writeto_mem(AXP2101_ADDRESS, register, bytes((read(register) & ~mask | bits,)))
    sleep_ms(_RAIL_RISE_MS)


def _put_display_to_sleep(scl: int, sda: int, address: int) -> None:
    try:
        # Commands follow: display off, charge pump off.
        SoftI2C(scl=Pin(scl), sda=Pin(sda)).writeto(address, b"\x00\xae\x8d\x10")
    except OSError:
        pass  # not fitted
