"""The voltage on a pin, in millivolts."""

from machine import ADC, Pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.sensors.settings import Steps

_ADC_SAMPLES = 8


def read_adc(pin: int) -> "Steps":
    adc = ADC(Pin(pin), atten=ADC.ATTN_11DB)
    total_uv = 0
    for _ in range(_ADC_SAMPLES):
        total_uv += adc.read_uv()
    yield [(total_uv // _ADC_SAMPLES + 500) // 1000]
