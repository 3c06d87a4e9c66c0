"""Wires the sensors that a fleet file names to a virtual board."""

import math
from collections.abc import Callable, Sequence
from random import Random

from torpor.sensors import Sensor
from torpor.sensors.kinds import KINDS
from torpor.sensors.model import USER_KIND
from torpor.testbed.medium.clock import Clock
from torpor.testbed.parts.peripherals import Peripherals
from torpor.testbed.sensors.bh1750 import Bh1750
from torpor.testbed.sensors.bme280 import Bme280
from torpor.testbed.sensors.ds18b20 import Ds18b20, rom_code
from torpor.testbed.sensors.hx711 import Hx711
from torpor.testbed.sensors.modbus import ModbusDevice
from torpor.testbed.sensors.part import I2cSensor, Part, Place
from torpor.testbed.sensors.ranger import Ranger
from torpor.testbed.sensors.sensirion import Scd4x, Sht
from torpor.testbed.sensors.simple import AnalogProbe, Dht22, OnTheBoard, UsersPart
from torpor.testbed.sensors.site import Site
from torpor.testbed.sensors.switch import BouncingSwitch
from torpor.testbed.sensors.truth import calibrated_exactly
from torpor.testbed.standin.wire import CHIP_TEMPERATURE

_DRY_MV, _WET_MV = 2400, 1000  # of a capacitive soil probe
_ON_I2C: dict[str, type[I2cSensor]] = {
    "sht3x": Sht,
    "sht4x": Sht,
    "bme280": Bme280,
    "bmp280": Bme280,
    "bh1750": Bh1750,
    "scd4x": Scd4x,
}


def wire_sensors(
    sensors: Sequence[Sensor], peripherals: Peripherals, clock: Clock, rng: Random | None = None
) -> None:
    """`peripherals.wiring.parts` gets each sensor's model, or None for one that is on the board."""
    rng, wiring = rng or Random(0), peripherals.wiring

    def note_sample(time_us: int) -> None:
        peripherals.sampled_us = time_us

    place = Place(wiring, clock, Site(clock, lambda: peripherals.air_c(), rng), note_sample)
    if all(sensor.switch for sensor in sensors):  # which are known whenever the processor runs
        wiring.on_state.append(lambda _: note_sample(clock.now_us))
    # Probes without an address take their places in the order of their codes.
    serials = sorted(rng.randbytes(6) for _ in sensors)
    for sensor, serial in zip(sensors, serials, strict=True):
        wiring.parts.append(_part(sensor, place, peripherals, serial, Random(rng.random())))
    if any(sensor.kind == USER_KIND for sensor in sensors):
        _fit_on_demand(place, peripherals, serials[0])


def _part(
    sensor: Sensor, place: Place, peripherals: Peripherals, serial: bytes, rng: Random
) -> Part | None:
    site = place.site
    match sensor.kind, sensor.pin:
        case kind, _ if kind in _ON_I2C:
            return _ON_I2C[kind](sensor, place)
        case "adc", int(pin):
            millivolts = _raw(sensor, _DRY_MV, _WET_MV, lambda: site.fill())
            probe = AnalogProbe(sensor, place, lambda: millivolts() / 1000)
            peripherals.analog_uv[pin] = probe
            return probe
        case "ds18b20", _:
            return _ds18b20(sensor, place, peripherals, serial)
        case "dht22", int(pin):
            dht = peripherals.probes[pin] = Dht22(sensor, place)
            return dht
        case "hx711", _:
            return Hx711(sensor, place, _raw(sensor, 0, 800_000, lambda: site.load_share()))
        case "ultrasonic", _:
            millimetres = _raw(sensor, 3000, 1000, lambda: site.fill())
            return Ranger(sensor, place, lambda: millimetres() / 1000)
        case "modbus", _:
            return ModbusDevice(sensor, place, _modbus_number(sensor, site))
        case "battery", _:
            circuit = peripherals.circuit
            circuit.battery_v = OnTheBoard(sensor, place).noting(circuit.battery_v, 1000)
        case "chip-temperature", _:
            probes, part = peripherals.probes, OnTheBoard(sensor, place)
            probes[CHIP_TEMPERATURE] = part.noting(probes[CHIP_TEMPERATURE], 1)
        case "pulses" | "contact", _:
            return BouncingSwitch(sensor, place, rng)
    return UsersPart(sensor, place) if sensor.kind == USER_KIND else None


def _raw(sensor: Sensor, empty: int, full: int, share: Callable[[], float]) -> Callable[[], float]:
    """The driver's integer, between the user's calibration points if there are any."""
    if sensor.calibrated_span:
        empty, full = sensor.calibrated_span
    return lambda: empty + share() * (full - empty)


def _modbus_number(sensor: Sensor, site: Site) -> Callable[[], float]:
    """The driver's integer for a value that suits the field's unit."""
    (field,), (curve,) = sensor.fields, sensor.curves or (None,)
    sources: dict[str, Callable[[], float]] = {
        "°C": lambda: site.probe_c(1),
        "%": lambda: 50 * site.fill(),
    }
    if sensor.calibrated_span or field.unit not in sources:
        return _raw(sensor, 100, 600, lambda: site.fill())
    zero = calibrated_exactly(0, curve)
    step = calibrated_exactly(1, curve) - zero
    least = 0 if sensor.modbus and sensor.modbus.number_format.isupper() else -0x8000
    most = math.inf if sensor.modbus and sensor.modbus.number_format[1] in "iIf" else 0x7FFF
    return lambda: min(max((sources[field.unit]() * 10**field.decimals - zero) / step, least), most)


def _ds18b20(sensor: Sensor, place: Place, peripherals: Peripherals, serial: bytes) -> Ds18b20:
    """An entry of `peripherals.probes` for its pin overrides the site: degrees, or any other text
    for a probe that fails."""
    assert sensor.pin is not None
    gpio, depth = sensor.pin, len(place.wiring.one_wire[sensor.pin])

    def celsius() -> float | None:
        if gpio not in peripherals.probes:
            return place.site.probe_c(depth)
        try:
            return float(peripherals.probes[gpio]())
        except ValueError:
            return None

    rom = sensor.address.to_bytes(8) if sensor.address else rom_code(serial)
    return Ds18b20(sensor, place, rom, celsius)


def _fit_on_demand(place: Place, peripherals: Peripherals, serial: bytes) -> None:
    """A user's file finds whichever of our models has the address that it tries, a soil probe
    on an analog input, and a Modbus device on a UART."""

    def fit_i2c(scl: int, sda: int, address: int) -> None:
        kind = next((kind for kind in _ON_I2C if address in KINDS[kind].addresses), None)
        if kind:
            sensor = Sensor(USER_KIND, (), 0, sda, clock_pin=scl, address=address)
            _ON_I2C[kind](sensor, place).plug_in()

    def fit_probe(gpio: int) -> None:
        _ds18b20(Sensor(USER_KIND, (), 0, gpio), place, peripherals, serial).plug_in()

    def fit_serial(tx: int, rx: int) -> None:
        sensor = Sensor(USER_KIND, (), 0, rx, clock_pin=tx)
        ModbusDevice(sensor, place, lambda: 500 * place.site.fill()).plug_in()

    def fit_analog(gpio: int) -> None:
        peripherals.analog_uv[gpio] = lambda: round(1000 * millivolts())

    millivolts = _raw(Sensor(USER_KIND, (), 0), _DRY_MV, _WET_MV, lambda: place.site.fill())
    place.wiring.fit_i2c, place.wiring.fit_probe = fit_i2c, fit_probe
    place.wiring.fit_serial, place.wiring.fit_analog = fit_serial, fit_analog
