"""Runs the device's drivers in this process against the chip models, with a small `machine`."""

import builtins
import random
from collections import defaultdict
from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType, SimpleNamespace

from torpor.boards import load_board
from torpor.boards.chips import LIGHT_SLEEP_OVERHEAD_S, MCU_PINS
from torpor.boards.device_settings import hardware_settings
from torpor.fleet.model import Network
from torpor.testbed.medium.air import Air
from torpor.testbed.medium.clock import Clock
from torpor.testbed.parts.circuit import Circuit
from torpor.testbed.parts.radio_chip import State

EU868 = Network(
    "EU868", 869_525_000, 7, 125_000, 14, "wake-aware", "exponential", 1, 0.1, 0, 0, -80
)
JAPAN = replace(EU868, region="Japan", frequency_hz=922_000_000, power_dbm=13, energy_sense_s=0.005)
CHIPS = {"sx1262": "heltec-v3", "sx1276": "lilygo-t3-v161"}
_TICKS_PERIOD = 1 << 30


class Bench:
    def __init__(self, network=EU868, seed=0):
        self.network = network
        self.rng = random.Random(seed)
        self.clock = Clock()
        self.air = Air(self.clock, self.rng)
        self.sent = []
        self.air.on_transmission.append(self.sent.append)

    def wait_us(self, duration_us):
        self.clock.run_until(self.clock.now_us + round(duration_us))

    def inject(self, payload, after_us=0, position=(0, 100), sender="outsider"):
        self.clock.call_after(
            after_us, lambda: self.air.inject(payload, self.network, position, sender)
        )

    def circuit(self, board, name="device", position=(0, 0), on_current=id):
        board = load_board(CHIPS.get(board, board)) if isinstance(board, str) else board
        return Circuit(
            name, board, self.clock, self.air, position, self.rng, on_current, lambda *_: None
        )

    def device(self, board, name="device", position=(0, 0), true_board=None):
        """A device that has not booted yet. `board` may also name a chip."""
        board = load_board(CHIPS.get(board, board)) if isinstance(board, str) else board
        return Device(self, board, true_board or board, name, position)

    def started(self, board, name="device", position=(0, 0), true_board=None):
        device = self.device(board, name, position, true_board)
        device.boot().power_up()
        device.radio.start()
        return device


@cache
def _compiled(name):
    path = Path(find_spec(name).origin)
    return compile(path.read_text("utf-8"), path, "exec")


class Device:
    def __init__(self, bench, board, true_board, name, position):
        self.bench, self.board = bench, board
        self.calls = self.slept_us = 0
        self.sleep_clock_ratio = 1.0  # a light sleep's true length over the requested
        self._uncounted_us = 0
        self.chip = self.cad_ended_us = None
        self._in_cad = False
        self.circuit = bench.circuit(true_board, name, position, self._note_cad)
        self.chip = self.circuit.radio
        self._outputs, self._held = {}, set()

    @property
    def radio(self):
        return self.hardware.radio

    def boot(self, light_sleep=False, whole=True):
        self.bench.wait_us(1000)
        self.modules = {"time": self._time(), "machine": self._machine()}
        self.modules["esp32"] = SimpleNamespace(gpio_deep_sleep_hold=lambda on: self._call())
        settings = hardware_settings(self.board, self.bench.network)
        if whole:
            self.hardware = self.load("torpor_core.board.hardware").Hardware(settings)
        else:
            self.hardware = self.load("torpor_core.board.wake_board").open_board(settings)
        if light_sleep:
            self.radio.waking_us = settings["waking_us"]
        return self.hardware

    def deep_sleep(self, duration_us=1_000_000):
        """Pins that are not held float. Follow with `boot`."""
        for gpio in self._outputs.keys() - self._held:
            self.circuit.drive(gpio, None)
        self._outputs.clear()
        self.bench.wait_us(duration_us)

    def _light_sleep(self, duration_ms):
        floating = self._outputs.keys() - self._held
        for gpio in floating:
            self.circuit.drive(gpio, None)
        asleep_us = round(1000 * duration_ms - 1e6 * LIGHT_SLEEP_OVERHEAD_S[self.board.mcu.chip])
        true_us = round(asleep_us * self.sleep_clock_ratio)
        self.slept_us += true_us
        self._uncounted_us += true_us - asleep_us
        self.bench.wait_us(true_us)
        for gpio in floating:
            self.circuit.drive(gpio, self._outputs[gpio])
        self._call(self.board.figures.light_wake_time_s * 1e6)

    def send(self, frame):
        self.radio.load(frame)
        self.radio.begin_send()
        self.radio.finish_send()

    def load(self, name, *_):
        if name not in self.modules:
            if not name.startswith("torpor_"):
                return __import__(name)
            module = self.modules[name] = ModuleType(name)
            module.__builtins__ = vars(builtins) | {"__import__": self.load}
            exec(_compiled(name), vars(module))
        return self.modules[name]

    def _note_cad(self, _):
        if self._in_cad:
            self.cad_ended_us = self.bench.clock.now_us
        self._in_cad = self.chip is not None and self.chip.state is State.CAD

    def _call(self, extra_us=0):
        self.calls += 1
        self.bench.wait_us(self.board.figures.call_time_s * 1e6 + extra_us)

    def _time(self):
        def ticks_us():
            self._call()
            return (self.bench.clock.now_us - self._uncounted_us) % _TICKS_PERIOD

        half = _TICKS_PERIOD // 2
        return SimpleNamespace(
            sleep_us=self._call,
            sleep_ms=lambda ms: self._call(1000 * ms),
            ticks_us=ticks_us,
            ticks_add=lambda ticks, delta: (ticks + delta) % _TICKS_PERIOD,
            ticks_diff=lambda new, old: (new - old + half) % _TICKS_PERIOD - half,
        )

    def _machine(self):
        device, circuit = self, self.circuit

        class Pin:
            IN, OUT, PULL_DOWN, PULL_UP = 1, 3, 1, 2

            def __init__(self, gpio, *settings, **options):
                self.gpio = gpio
                self.init(*settings, **options)

            def init(self, mode=None, pull=-1, *, value=None, hold=None):
                device._call()
                gpio = self.gpio
                if mode is not None or value is not None:
                    device._outputs[gpio] = None if mode == Pin.IN else value
                if hold is not None:
                    device._held.discard(gpio)
                if gpio in device._outputs and gpio not in device._held:
                    circuit.drive(gpio, device._outputs[gpio])
                if hold:
                    device._held.add(gpio)

            def __call__(self, level=None):
                device._call()
                if level is None:
                    return circuit.level(self.gpio) or 0
                device._outputs[self.gpio] = level
                if self.gpio not in device._held:
                    circuit.drive(self.gpio, level)

        class SoftSPI:
            def __init__(self, baudrate, *, sck, mosi, miso):
                self.pins = (sck.gpio, mosi.gpio, miso.gpio)

            def write_readinto(self, data, answer):
                device._call(10 * len(data))
                assert not device._held.intersection(self.pins)
                answer[:] = circuit.spi(*self.pins, bytes(data))

        class SoftI2C:
            def __init__(self, *, scl, sda):
                self.pins = (scl.gpio, sda.gpio)

            def writeto(self, address, data):
                circuit.i2c_write(*self.pins, address, data)

            def writeto_mem(self, address, register, data):
                self.writeto(address, bytes((register,)) + data)

            def readfrom_mem(self, address, register, count):
                self.writeto_mem(address, register, b"")
                return circuit.i2c_read(*self.pins, address, count)

        def adc(pin, *, atten):
            limit_uv = round(MCU_PINS[self.board.mcu.chip].adc_ranges_v[atten] * 1e6)
            return SimpleNamespace(read_uv=lambda: min(circuit.adc_uv(pin.gpio), limit_uv))

        return SimpleNamespace(
            Pin=Pin,
            SoftSPI=SoftSPI,
            SoftI2C=SoftI2C,
            ADC=adc,
            lightsleep=self._light_sleep,
            deepsleep=lambda ms: self.deep_sleep(1000 * ms),
            mem32=defaultdict(int),
        )
