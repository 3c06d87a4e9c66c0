"""Facts about the MCUs and radios that hold on every board."""

from dataclasses import dataclass

from torpor.boards.amplifier import REFERENCE_POWER_DBM, power_range_dbm, setting_for

__all__ = [
    "LIGHT_SLEEP_OVERHEAD_S",
    "MCU_PINS",
    "PIN_WAKE_A",
    "PSRAM_SELECT",
    "RAILS",
    "RAIL_SWITCHES",
    "REFERENCE_POWER_DBM",
    "ROM_LOG_REGISTERS",
    "McuPins",
    "power_range_dbm",
    "relative_tx_current",
]


@dataclass(frozen=True, slots=True)
class McuPins:
    usable: frozenset[int]  # leaves out those that the flash chip takes
    input_only: frozenset[int]
    adc: frozenset[int]  # ADC2 serves too, since Torpor leaves Wi-Fi off
    wake: frozenset[int]  # can end a deep sleep, and hold a level through it by themselves
    adc_ranges_v: tuple[float, ...]  # by attenuation: 0, 2.5, 6 and 11 dB
    console: tuple[int, ...] = ()  # UART0's TX and RX


_ESP32_RTC_PINS = frozenset({0, 2, 4, *range(12, 16), 25, 26, 27, *range(32, 40)})
MCU_PINS = {
    "esp32": McuPins(
        usable=frozenset({*range(6), *range(12, 20), 21, 22, 23, 25, 26, 27, *range(32, 40)}),
        input_only=frozenset(range(34, 40)),
        adc=_ESP32_RTC_PINS,
        wake=_ESP32_RTC_PINS,
        adc_ranges_v=(0.95, 1.25, 1.75, 2.45),
        console=(1, 3),
    ),
    "esp32s3": McuPins(
        usable=frozenset({*range(22), *range(33, 49)}),
        input_only=frozenset(),
        adc=frozenset(range(1, 21)),
        wake=frozenset(range(22)),
        adc_ranges_v=(0.95, 1.25, 1.75, 3.1),
        console=(43, 44),
    ),
    "esp32c3": McuPins(
        usable=frozenset({*range(11), 20, 21}),  # MicroPython keeps 18 and 19 for USB
        input_only=frozenset(),
        adc=frozenset(range(5)),  # ESP-IDF refuses this chip's ADC2, for an erratum
        wake=frozenset(range(6)),
        adc_ranges_v=(0.75, 1.05, 1.3, 2.5),
        console=(21, 20),
    ),
}
PSRAM_SELECT = 26  # of an ESP32-S3. Only a build without PSRAM support offers this pin

# RTC_CNTL_STORE4_REG, from ESP-IDF's reg_base.h and rtc_cntl_reg.h.
ROM_LOG_REGISTERS = {"esp32": 0x3FF480B0, "esp32s3": 0x600080C0, "esp32c3": 0x600080B8}
# ESP-IDF takes its way into a light sleep and out again off the time that was asked for. Summed
# from the constants of esp_light_sleep_start.
LIGHT_SLEEP_OVERHEAD_S = {"esp32": 0.0013, "esp32s3": 0.0008, "esp32c3": 0.0004}

# What pin wake adds to a deep sleep where a board file does not say: reported for ext0 on a Heltec
# V3 (ropg/heltec_esp32_lora_v3), and assumed for other chips and kinds of wake.
PIN_WAKE_A = 123e-6

RAILS = ("aldo1", "aldo2", "aldo3", "aldo4")  # of an AXP2101: those that can feed a radio
# The register and bit that switch each of its outputs, as in XPowersLib. DCDC1 feeds the MCU.
RAIL_SWITCHES = {
    **{rail: (0x90, bit) for bit, rail in enumerate((*RAILS, "bldo1", "bldo2"))},
    "dldo1": (0x90, 7),
    "dldo2": (0x91, 0),
    **{f"dcdc{number}": (0x80, number - 1) for number in range(2, 6)},
    "backup": (0x18, 2),
}


def relative_tx_current(chip: str, power_dbm: float) -> float:
    """The chip's current at this power as a multiple of that at the reference power."""
    reference_ma = setting_for(chip, REFERENCE_POWER_DBM).current_ma
    return setting_for(chip, power_dbm).current_ma / reference_ma
