"""A DHT22 on a pin: tenths of a degree Celsius, and tenths of a percent of relative humidity."""

from dht import DHT22
from machine import Pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.sensors.settings import Steps

# The sensor needs 2 s between requests, and measure() itself waits 268 ms before it asks.
DHT_PAUSE_MS = 1750


def read_dht22(pin: int) -> "Steps":
    sensor = DHT22(Pin(pin))
    # Each request returns what the one before it measured, so the first is a whole sleep old.
    try:
        sensor.measure()
    except Exception:  # perhaps too soon after power-on or the last wake
        yield DHT_PAUSE_MS
        sensor.measure()
    yield DHT_PAUSE_MS
    sensor.measure()
    temperature, humidity = round(sensor.temperature() * 10), round(sensor.humidity() * 10)
    # The checksum is one byte, and a frame of zeros passes it.
    if not (0 < humidity <= 1000 and -400 <= temperature <= 1250):
        raise OSError("out of range")
    yield [temperature, humidity]
