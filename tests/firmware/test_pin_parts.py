"""Parts on plain pins, and those inside the chip: HX711, ranger, DHT22, ADC and die temperature."""

from itertools import pairwise
from types import SimpleNamespace

import pytest

from support.sensor_pads import Pin, chip

hx711 = chip.load("sensor_hx711")


class Hx711:
    """Data on GPIO 1 and the clock on GPIO 2."""

    def __init__(self, count, ready_ms=400, has_old_value=False):
        chip.reset()
        self.bits = f"{count % 2**24:024b}"
        self.ready_ms, self.readouts = ready_ms, 0
        self.due_ms, self.pulses = 0 if has_old_value else ready_ms, 0
        chip.pads[1].outside, chip.pads[2].on_change = self.data, self.clock

    def data(self):
        return int(self.bits[self.pulses - 1] if self.pulses else chip.now_us < 1000 * self.due_ms)

    def clock(self, level):
        if level and not chip.pads[2].held:
            assert not chip.interrupts_on  # one could stretch the pulse into a power-down
            self.pulses += 1
        if self.pulses == 25:
            self.pulses, self.readouts = 0, self.readouts + 1
            self.due_ms = chip.now_us // 1000 + self.ready_ms


def weigh():
    outcome = chip.read(hx711.read_hx711((1, 2, True)))
    assert (chip.pads[2].held_at(), chip.pads[1].pull) == (1, Pin.PULL_UP)
    assert chip.interrupts_on
    return outcome


@pytest.mark.parametrize(
    "count", [0, 1, -2, 0x123456, 0x7FFFFE, -0x7FFFFF, -1, 0x7FFFFF, -0x800000]
)
def test_an_hx711_gives_24_signed_bits_unless_it_is_saturated_or_silent(count):
    part = Hx711(count)
    assert weigh() == ("out of range" if count in (-1, 0x7FFFFF, -0x800000) else [count])
    assert (part.readouts, part.pulses, chip.now_us) == (1, 0, 400_000)


@pytest.mark.parametrize("has_old_value", [False, True])
def test_an_hx711_is_kept_on_while_the_processor_sleeps(has_old_value):
    part = Hx711(77, has_old_value=has_old_value)
    steps = hx711.read_hx711((1, 2, True))
    chip.spend_ms(next(steps))
    assert chip.pads[2].held_at() == 0
    assert (chip.read(steps), part.readouts) == ([77], 1 + has_old_value)


@pytest.mark.parametrize(("ready_ms", "outcome"), [(750, [5]), (900, "no answer")])
def test_a_late_hx711_is_waited_for_but_not_for_ever(ready_ms, outcome):
    Hx711(5, ready_ms)
    assert weigh() == outcome


def test_an_hx711s_shorted_data_line_is_no_load_of_zero():
    Hx711(0)
    chip.pads[1].outside = 0
    assert weigh() == "line low"


def time_pulse_us(pin, level, timeout_us):
    assert (pin.gpio, level, chip.pads[2].level()) == (1, 1, 0)
    return pin.pad.echo_us if pin.pad.echo_us <= timeout_us else -1


ranger = chip.load("sensor_ultrasonic", machine={"time_pulse_us": time_pulse_us})


@pytest.mark.parametrize(
    ("echo_us", "outcome"),
    [
        (100, [17]),
        (99, "out of range"),
        (5830, [1000]),  # 999.8 mm
        (34_985, [6000]),
        (38_000, "out of range"),
        (-2, "no answer"),
    ],
)
def test_an_echo_is_twice_the_distance_at_343_metres_a_second(echo_us, outcome):
    chip.reset()
    echo, trigger = chip.pads[1], chip.pads[2]
    echo.outside, echo.echo_us, trigger.held = 0, echo_us, True
    assert chip.read(ranger.read_ultrasonic((1, 2, True))) == outcome
    (_, first), (rose_us, _), (fell_us, _) = trigger.changes
    assert (first, trigger.held_at(), echo.pull) == (0, 0, Pin.PULL_DOWN)
    assert fell_us - rose_us >= 10


def test_a_ranger_whose_echo_is_high_already_is_not_triggered():
    chip.reset()
    assert chip.read(ranger.read_ultrasonic((1, 2, True))) == "line high"
    assert (chip.pads[2].changes, chip.pads[2].held_at()) == ([(0, 0)], 0)


class Dht22:
    """Answers each request with what the one before measured."""

    def __init__(self, celsius, percent, refusals=0):
        chip.reset()
        chip.pads[5].part = self
        self.air, self.refusals, self.asked_ms = (celsius, percent), refusals, []
        self.measured = (11, 11)

    def measure(self):
        chip.spend_ms(268)  # as MicroPython's driver does
        self.asked_ms.append(chip.now_us // 1000)
        if len(self.asked_ms) <= self.refusals:
            raise OSError("timed out")
        self.answer, self.measured = self.measured, self.air

    def temperature(self):
        return self.answer[0]

    def humidity(self):
        return self.answer[1]


dht22 = chip.load("sensor_dht22", dht={"DHT22": lambda pin: pin.pad.part})


@pytest.mark.parametrize(
    ("refusals", "requests", "outcome"),
    [(0, 2, [-101, 652]), (1, 3, [-101, 652]), (2, 2, "timed out")],
)
def test_a_dht22_is_asked_again_two_seconds_later_for_a_fresh_value(refusals, requests, outcome):
    part = Dht22(-10.1, 65.2, refusals)
    assert (chip.read(dht22.read_dht22(5)), len(part.asked_ms)) == (outcome, requests)
    assert all(later - earlier >= 2000 for earlier, later in pairwise(part.asked_ms))


@pytest.mark.parametrize(
    ("air", "outcome"),
    [
        ((0, 0), "out of range"),
        ((0, 0.1), [0, 1]),
        ((125, 100), [1250, 1000]),
        ((20, 100.1), "out of range"),
    ],
)
def test_a_dht22s_frame_of_zeros_or_impossible_humidity_is_refused(air, outcome):
    Dht22(*air)
    assert chip.read(dht22.read_dht22(5)) == outcome


@pytest.mark.parametrize(("mean_uv", "millivolts"), [(1_234_499, 1234), (1_234_500, 1235)])
def test_a_voltage_is_the_rounded_mean_of_eight_readings(mean_uv, millivolts):
    readings = [mean_uv + 10_000 * each for each in (-7, 1, 1, 1, 1, 1, 1, 1)]

    def adc(pin, atten):
        assert (pin.gpio, atten) == (7, 3)
        return SimpleNamespace(read_uv=readings.pop)

    adc.ATTN_11DB = 3
    assert chip.read(chip.load("sensor_adc", machine={"ADC": adc}).read_adc(7)) == [millivolts]
    assert not readings


def test_the_die_temperature_is_in_celsius_on_every_chip():
    module = chip.load("sensor_chip", esp32={"mcu_temperature": lambda: 31})
    assert chip.read(module.read_chip()) == [31]
    for fahrenheit in range(-40, 258):
        module.esp32 = SimpleNamespace(raw_temperature=lambda raw=fahrenheit: raw)
        assert chip.read(module.read_chip()) == [round((fahrenheit - 32) / 1.8)]
