"""The temperature of the ESP32's die, in whole degrees Celsius."""

import esp32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.sensors.settings import Steps


def read_chip() -> "Steps":
    if hasattr(esp32, "mcu_temperature"):
        yield [esp32.mcu_temperature()]
    else:
        # The original ESP32 has only an uncalibrated reading, in Fahrenheit.
        yield [((esp32.raw_temperature() - 32) * 5 + 4) // 9]
