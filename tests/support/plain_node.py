"""A node's whole firmware on a board of plain Python, with a scripted gateway on its channel.

It runs a day in a second or so. Tests see what a user could: frames, sleeps and flash.
"""

import builtins
import sys
from collections import Counter
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from random import Random
from types import ModuleType, SimpleNamespace

from support import reference_protocol as reference
from support.fleets import make_fleet
from torpor.fleet.keys import seeded_keys
from torpor.image.settings import node_settings
from torpor_core.radio.airtime import airtime_us
from torpor_core.wire.late import unpack_late
from torpor_core.wire.messages import unpack_health
from torpor_core.wire.readings import unpack_values

POWER_ON, HARD, WATCHDOG, DEEP_SLEEP = 1, 2, 3, 4  # machine.reset_cause()
BLOCK_BYTES, SLOT = 4096, 16
HOUR_S, DAY_S = 3600, 86_400
_BOOT_US, _SENSE_US, _TX_NA = 85_000, 3000, 45_000_000
LATE = GAPS = 6  # tags


class _Reset(BaseException):
    """Ends a boot."""

    def __init__(self, cause, sleep_ms=0):
        self.cause, self.sleep_ms = cause, sleep_ms


class RadioError(OSError):
    pass


class Flash:
    """One partition. Writing only clears bits; a dead block takes nothing, and is silent."""

    def __init__(self, node, blocks):
        self._node, self.content = node, bytearray(b"\xff") * (blocks * BLOCK_BYTES)
        self.dead, self.erases = set(), Counter()

    def readblocks(self, block, buffer, offset):
        start = block * BLOCK_BYTES + offset
        buffer[:] = self.content[start : start + len(buffer)]

    def writeblocks(self, block, content, offset):
        start = block * BLOCK_BYTES + offset
        old = int.from_bytes(self.content[start : start + len(content)])
        self._change(start, (old & int.from_bytes(content)).to_bytes(len(content)))

    def ioctl(self, _, block):
        self.erases[block] += 1
        self._change(block * BLOCK_BYTES, b"\xff" * BLOCK_BYTES)

    def _change(self, start, content):
        node = self._node
        node.flash_operations += 1
        is_cut = node.flash_operations == node.cut_at_operation
        content = content[: node.rng.randrange(len(content))] if is_cut else content
        if start // BLOCK_BYTES not in self.dead:
            self.content[start : start + len(content)] = content
        if is_cut:
            raise _Reset(POWER_ON)


@dataclass
class Frame:
    """As the gateway has read it, whether or not it was meant to arrive."""

    time_s: float
    channel: tuple
    cut_db: int
    payload: bytes
    counter: int | None = None  # None for a join
    epoch: int = 0
    report: dict | None = None
    parts: dict | None = None
    values: list | None = None

    @property
    def asks(self):
        return self.counter is None or bool(self.payload[0] & 1)


class Gateway:
    """Answers as docs/reference/protocol.md says. `news` goes into its next answer."""

    def __init__(self, master_key, address, offer_flags=3):
        self._device_key = reference.device_key(master_key, address)
        self.master_key, self.offer_flags = master_key, offer_flags
        self.hears = self.is_heard = lambda frame: True
        self.schedule = reference.schedule(1, 0.01, 100, 0.1, 70_000)
        self.mode, self.serial, self.key, self.offer = 0, 0, None, None
        self.news, self.in_place_of_answer = {}, None
        self.live, self.late, self.statements = [], [], []  # values, and each late part
        self._received = set()

    def switch(self, on):
        self.hears = lambda frame: on

    def take(self, frame):
        if frame.payload[0] == reference.JOIN:
            return self.make_offer(frame.payload) if self.hears(frame) else None
        counter = int.from_bytes(frame.payload[4:6])
        frame.counter = counter
        if (
            not self.key
            or reference.unseal(self.key, reference.nonce(0x48, counter), frame.payload) is None
        ):
            return self.make_offer(frame.payload) if frame.asks and self.hears(frame) else None
        frame.epoch, report, frame.parts, reading = reference.uplink_in(
            self.key, counter, frame.payload
        )
        frame.report, frame.values = report and unpack_health(report), unpack_values(reading)
        if not self.hears(frame):
            return None
        self._received.add(counter)
        self.live.append(frame.values[0])
        if LATE in frame.parts:
            late = unpack_late(frame.parts[LATE])
            self.statements.append((frame, late))
            self.late += [values[0] for _, _, values, _, _ in late.readings]
        return self._answer(frame) if frame.asks and self.is_heard(frame) else None

    def make_offer(self, request):
        self.serial += 1
        self.offer, self.key = reference.offer(
            self._device_key, b"gateway!", self.serial, request, self.offer_flags
        )
        self._received = set()
        return self.offer

    def _answer(self, frame):
        if instead := self.in_place_of_answer:
            self.in_place_of_answer = None
            return instead
        news, self.news = self.news, {}
        parts = news.pop("parts", b"")
        if frame.epoch != self.schedule[0]:
            news.setdefault("schedule", self.schedule)
            parts += reference.part(reference.MODE, bytes([self.mode])) * (self.offer_flags & 1)
        backs = range(min(frame.counter + 1, 32))
        missing = sum(1 << back for back in backs if frame.counter - back not in self._received)
        if missing and self.offer_flags & 2:
            parts += reference.part(GAPS, b"\x20" + missing.to_bytes(4, "little"))
        return reference.feedback(self.key, frame.counter, parts=parts, **news)


class PlainNode:
    """Its sensor counts its own readings from 1, so each value names one. It is also its board."""

    def __init__(self, history_blocks=64, slot=SLOT, offer_flags=3, node=(), **network):
        node = {"lifetime": "2 years", "sensor": "chip-temperature"} | dict(node)
        self.fleet = make_fleet(node, **{"timer": "auto"} | network)
        self.keys, self.slot, self.rng = seeded_keys(self.fleet, 1), slot, Random(1)
        self.flash_program(1)
        self.gateways = {
            (each.network.spreading_factor, each.network.bandwidth_hz): Gateway(
                self.keys.for_gateway(each).master_key, 1, offer_flags
            )
            for each in self.fleet.gateways
        }
        self.gateway = next(iter(self.gateways.values()))
        self.partitions = {"vfs": Flash(self, 56)}
        if history_blocks:
            self.partitions["history"] = Flash(self, history_blocks)
        self.flash_operations, self.cut_at_operation = 0, None
        self.rtc, self.files, self.cause = b"", {}, POWER_ON
        self.time_us, self.clock_rate = 0, 1.0  # a sleep's true length over the one asked for
        self._uncounted_us = 0  # the chip's own clock is as wrong as its sleeps
        self.frames, self.sampled_s, self.awake_s = [], {}, []
        self.battery_voltages_mv, self.cell_mv = [], 4150
        self.channel_is_free, self.radio_is_dead, self.button_is_down = True, False, False
        self._modules = self._stand_ins()

    def flash_program(self, generation):
        self.settings = node_settings(self.fleet, self.fleet.nodes[0], self.keys, generation)
        del self.settings["owner_key"]

    @property
    def now_s(self):
        return self.time_us / 1e6

    def run(self, duration_s):
        """Whole boots, each with the sleep that follows. Returns their frames."""
        first, end_s = len(self.frames), self.now_s + duration_s
        while self.now_s < end_s:
            self._boot()
        return self.frames[first:]

    def next_frames(self, count=1, asking=False):
        frames = []
        for _ in range(5000):
            frames += [each for each in self.run(1e-6) if each.asks or not asking]
            if len(frames) >= count:
                return frames[:count]
        raise AssertionError("it has gone silent")

    def settled(self):
        self.run(1800)
        return self

    def restart(self, cause=POWER_ON):
        self.cause = cause
        if cause == POWER_ON:
            self.rtc = b""

    def _boot(self):
        assert len(self.awake_s) < 20_000, "the test waits for what does not come"
        self.time_us += _BOOT_US
        self._boot_us = began_us = self.time_us - 40_000
        try:
            self._import("torpor_node.wake").run_node(dict(self.settings), self.slot)
        except _Reset as reset:
            self.awake_s.append((self.time_us - began_us) / 1e6)
            self.time_us += round(1000 * reset.sleep_ms * self.clock_rate)
            self._uncounted_us += round(1000 * reset.sleep_ms * (self.clock_rate - 1))
            self.restart(reset.cause)

    def _import(self, name, *_):
        if name not in self._modules:
            if not name.startswith("torpor_"):
                return __import__(name)
            module = self._modules[name] = ModuleType(name)
            module.__builtins__ = vars(builtins) | {"__import__": self._import}
            exec(_compiled(name), vars(module))
        return self._modules[name]

    def _stand_ins(self):
        def partition(label):
            return self.partitions[label]

        def memory(content=None):
            assert content is None or len(content) <= 2048
            self.rtc = self.rtc if content is None else content
            return self.rtc

        def read_chip():
            self.sampled_s[len(self.sampled_s) + 1] = self.now_s
            yield [len(self.sampled_s)]

        partition.TYPE_DATA = 1
        partition.find = lambda _, label: [label] * (label in self.partitions)
        modules = {
            "machine": {
                "PWRON_RESET": POWER_ON,
                "HARD_RESET": HARD,
                "WDT_RESET": WATCHDOG,
                "DEEPSLEEP_RESET": DEEP_SLEEP,
                "reset_cause": lambda: self.cause,
                "RTC": lambda: SimpleNamespace(memory=memory),
                "WDT": lambda timeout: SimpleNamespace(feed=lambda: None),
                "Pin": None,
            },
            "esp32": {"Partition": partition},
            "time": {
                "ticks_us": lambda: self.time_us - self._boot_us,
                "ticks_ms": lambda: (self.time_us - self._boot_us) // 1000,
                "ticks_diff": lambda later, earlier: later - earlier,
                "time": lambda: (self.time_us - self._uncounted_us) // 1_000_000,
                "time_ns": lambda: 1000 * self.time_us,
                "sleep_ms": lambda time_ms: self.pause(1000 * time_ms),
            },
            "os": {"urandom": self.rng.randbytes},
            "gc": {"collect": lambda: None},
            "cryptolib": vars(sys.modules["cryptolib"]),
            "torpor_core.radio.driver": {"RadioError": RadioError},
            "torpor_core.board.board_pins": {"drive_pin": None},
            "torpor_core.board.wake_board": {"open_board": self._open},
            "torpor_core.board.hardware": {
                "whole_board": lambda board: board,
                "reopened": lambda _, settings: self._open(settings),
            },
            "torpor_core.storage.flash_store": {
                "read_record": lambda *key: self.files.get(key),
                "write_record": lambda *words: not self.files.update({words[:2]: words[2]}),
            },
            "torpor_node.sensors.drivers.chip": {"read_chip": read_chip},
            "torpor_node.sensors.parking": {"park_sensors": lambda _: None},
        }
        return {name: SimpleNamespace(**names) for name, names in modules.items()}

    # The board and its radio, as torpor_core.radio.sender describes them.
    def _open(self, settings):
        self.radio, self._modulation = self, settings["air"][0]
        self.slept_us = self.waking_us = 0
        return self

    def battery_mv(self):
        return self.battery_voltages_mv.pop(0) if self.battery_voltages_mv else self.cell_mv

    def button_pressed(self):
        return self.button_is_down

    def deep_sleep(self, sleep_ms):
        assert sleep_ms > 0, "which would be for ever"
        raise _Reset(DEEP_SLEEP, sleep_ms)

    def start(self):
        if self.radio_is_dead:
            raise RadioError("dead")
        self._channel = self._modulation  # the chip keeps it through sleep

    def resume(self):
        return not self.radio_is_dead

    def set_power(self, cut_db):
        self._cut_db = cut_db
        return _TX_NA - 1_000_000 * cut_db

    def load(self, payload):
        self._payload = payload

    def channel_free(self):
        self.pause(_SENSE_US)
        return self.channel_is_free

    def energy_free(self):
        return True

    def begin_send(self):
        self.frames.append(Frame(self.now_s, self._channel, self._cut_db, self._payload))
        self._answer = self.gateways[self._channel].take(self.frames[-1])

    def finish_send(self):
        self.pause(airtime_us(len(self._payload), *self._channel))

    def receive(self, window_us):
        self.pause(window_us)
        return self._answer

    def pause(self, duration_us):
        assert self.time_us - self._boot_us < HOUR_S * 1e6, "it never goes into deep sleep"
        self.time_us += max(duration_us, 0)
        self.slept_us += max(duration_us, 0)

    def park(self):
        pass

    unpark = power_up = sleep = park


@cache
def _compiled(name):
    path = Path(find_spec(name).origin)
    return compile(path.read_text("utf-8"), path, "exec")
