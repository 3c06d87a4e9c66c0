"""The temperature of the ESP32's die, in whole degrees Celsius."""

import esp32


def read_chip(_: None) -> "list[int | None]":
    if hasattr(esp32, "mcu_temperature"):
        return [esp32.mcu_temperature()]
    # The original ESP32 has only an uncalibrated reading, in Fahrenheit.
    return [((esp32.raw_temperature() - 32) * 5 + 4) // 9]
