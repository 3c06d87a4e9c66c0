"""A node's real modules on a chip of plain Python, whose clock moves only when it is told to.

The currents are round, so that a test can work a charge out in its head: 1 mA for 1 µs is 1 nC.
"""

import hashlib
import struct
from functools import cache
from types import SimpleNamespace

import pytest

from support import reference_protocol as reference
from support.fleets import make_fleet
from support.modules import load
from torpor.fleet.keys import seeded_keys
from torpor.image.settings import node_settings
from torpor.testbed.standin.cpython_deflate import DeflateIO
from torpor_core._moved import MOVED
from torpor_core.radio.airtime import airtime_us

POWER_ON, HARD, WATCHDOG, DEEP_SLEEP = 1, 2, 3, 4  # machine.reset_cause()
BLOCK, JOURNAL, SCRATCH, FIRST, SECOND, END = 4096, 4, 8, 16, 36, 56
GENERATION, CAPACITY_NC, HOUR_MS = 100, 10**13, 3_600_000
SESSION_KEY = bytes(range(16))
BOOT_MA, AWAKE_MA, DOZE_MA, RX_MA, TX_MA = 60, 40, 2, 5, 50
DRIVER_US, CARRIER_US, ENERGY_US, RECEIVE_US = 2000, 4000, 1000, 20_000

_FLEET = make_fleet({})
KEYS = seeded_keys(_FLEET, 1)
SETTINGS = node_settings(_FLEET, _FLEET.nodes[0], KEYS, GENERATION) | {
    "boot_na": BOOT_MA * 10**6,
    "awake_na": AWAKE_MA * 10**6,
    "light_sleep_na": DOZE_MA * 10**6,
    "rx_na": RX_MA * 10**6,
    "bootloader_us": 50_000,
    "watchdog_ms": 9000,
}
SETTINGS["battery"] |= {"capacity_nc": CAPACITY_NC, "sleep_na": 0, "self_discharge_na": 0}


class RadioError(OSError):
    pass


class Radio:
    def __init__(self):
        self.mode, self.set_up, self.broken = "asleep", True, False
        self.slept_us = self.waking_us = 0
        self.no_carrier = self.no_energy = True
        self.sent, self.answer = [], lambda frame: None

    def resume(self):
        self.mode = "standby"
        return self.set_up

    def start(self):
        chip.note("radio reset")
        if self.broken:
            raise RadioError("dead")
        self.mode, self.set_up = "standby", True

    def sleep(self):
        self.mode = "asleep"

    def set_power(self, cut_db):
        return (TX_MA - cut_db) * 10**6

    def load(self, frame):
        assert self.set_up and self.mode == "standby"
        self._frame = frame

    def channel_free(self):
        chip.run(CARRIER_US)
        return self.no_carrier

    def energy_free(self):
        chip.run(ENERGY_US)
        return self.no_energy

    def begin_send(self):
        chip.note("send")
        self.sent.append(self._frame)
        self.mode = "sending"

    def finish_send(self):
        self.pause(airtime_us(len(self._frame), *SETTINGS["modulation"]))
        self.mode = "standby"

    def receive(self, window_us):
        assert self.mode == "standby" and window_us == 50_000
        chip.note("listen")
        self.pause(RECEIVE_US)
        return self.answer(self._frame)

    def pause(self, wait_us):
        chip.note("pause")
        self.slept_us += max(wait_us, 0) + chip.oversleep_us
        chip.run(max(wait_us, 0) + chip.oversleep_us)


class Flash:
    """Writing only clears bits. A dead block takes neither a write nor an erase, and is silent."""

    def __init__(self):
        self.content = bytearray(b"\xff") * (END * BLOCK)
        self.dead, self.erased, self.writes = set(), [], []

    def at(self, block, offset, size):
        start = block * BLOCK + offset
        assert 0 <= start <= start + size <= len(self.content)
        return bytes(self.content[start : start + size])

    def put(self, block, offset, content):
        self.content[block * BLOCK + offset : block * BLOCK + offset + len(content)] = content

    def readblocks(self, block, buffer, offset):
        buffer[:] = self.at(block, offset, len(buffer))

    def writeblocks(self, block, content, offset):
        self.writes.append((block * BLOCK + offset, len(content)))
        if block + offset // BLOCK not in self.dead:
            left = int.from_bytes(self.at(block, offset, len(content))) & int.from_bytes(content)
            self.put(block, offset, left.to_bytes(len(content)))
        chip.run(2000)

    def ioctl(self, request, block):
        assert request == 6
        self.erased.append(block)
        if block not in self.dead:
            self.put(block, 0, b"\xff" * BLOCK)
        chip.run(45_000)

    def hold(self, slot, program, rank=9, trial=False, rejected=0xFF, boots=0):
        """A program and its mark, as flash_map.py lays them out."""
        mark = struct.pack(">IBB", rank, rejected, 0xFF * trial) + b"\xff\xff"
        mark += struct.pack("<I", len(program)) + hashlib.sha256(program).digest() + bytes(boots)
        self.put(slot, 0, mark.ljust(128, b"\xff") + program)


class Chip:
    """It is its own board, too. `log` has what happened, and `seen` the chip as it last did."""

    def renew(self):
        self.now_us = self.fed_us = self.longest_unfed_us = self.oversleep_us = 0
        self.cause, self.rtc, self.files, self.files_full = DEEP_SLEEP, b"", {}, False
        self.radio, self.flash, self.log, self.seen = Radio(), Flash(), [], {}
        self.pins, self.inputs, self.random = {}, {}, 0
        self.cell_mv, self.pressed_from_us, self.whole = 3900, float("inf"), False
        self.watchdog_ms = self.deep_sleep_ms = self.mounted = None

    def note(self, event):
        self.log.append(event)
        self.seen[event] = SimpleNamespace(
            rtc=self.rtc, pins=dict(self.pins), now_us=self.now_us, files=dict(self.files)
        )

    def run(self, time_us):
        self.now_us += time_us
        self.longest_unfed_us = max(self.longest_unfed_us, self.now_us - self.fed_us)

    def feed(self):
        self.fed_us = self.now_us

    def watchdog(self, timeout):
        self.watchdog_ms = timeout
        return self

    def memory(self, content=None):
        self.rtc = self.rtc if content is None else content
        return self.rtc

    def deepsleep(self, time_ms):
        self.deep_sleep_ms = time_ms
        self.note("deep sleep")

    def drive_pin(self, gpio, level, held):
        assert held  # or it would float in light sleep
        self.pins[gpio] = level

    def write_record(self, name, version, content):
        if not self.files_full:
            self.files[name, version] = content
        return not self.files_full

    def whole_board(self, _):
        self.run(0 if self.whole else DRIVER_US)
        self.whole = True
        return self

    def battery_mv(self):
        return self.cell_mv

    def button_pressed(self):
        return self.now_us >= self.pressed_from_us

    def power_up(self):
        self.note("power up")

    def park(self):
        self.note("park")

    def unpark(self):
        self.note("unpark")


class Pin:
    IN = "in"

    def __init__(self, gpio, mode):
        assert mode == Pin.IN
        self._gpio = gpio

    def __call__(self):
        return chip.inputs[self._gpio]


chip = Chip()
chip.renew()


@cache
def _importer():
    machine = {"DEEPSLEEP_RESET": DEEP_SLEEP, "WDT_RESET": WATCHDOG, "Pin": Pin}
    machine |= {"reset_cause": lambda: chip.cause, "deepsleep": chip.deepsleep}
    first = load(
        "torpor_node.boot.flash_map",
        machine=machine | {"RTC": lambda: chip, "WDT": chip.watchdog},
        time={
            "ticks_us": lambda: chip.now_us,
            "ticks_diff": lambda later, earlier: later - earlier,
            "time_ns": lambda: 10**18 + 1000 * chip.now_us,
            "sleep_ms": lambda time_ms: chip.run(1000 * time_ms),
        },
        os={"urandom": lambda size: bytes([chip.random]) * size},
        gc={"collect": lambda: chip.note("collect")},
        esp32={"Partition": lambda name: {"vfs": chip.flash}[name]},
        flashbdev={"bdev": SimpleNamespace(readblocks=lambda *args: chip.flash.readblocks(*args))},
        vfs={"mount": lambda *args: setattr(chip, "mounted", args)},
        deflate={"RAW": 1, "DeflateIO": lambda *args: DeflateIO(*args, False)},
        radio={"RadioError": RadioError},
        board={"whole_board": chip.whole_board},
        board_pins={"drive_pin": chip.drive_pin},
        wake_board={"open_board": lambda _: chip},
        flash_store={
            "read_record": lambda *key: chip.files.get(key),
            "write_record": chip.write_record,
        },
        sys={"path": []},
        builtins={},
        sensor_watch={"run_watched": None},
        torpor_wake={"SETTINGS": SETTINGS, "run_node": None},
    )
    return first.__builtins__["__import__"]


def imported(name):
    """As the node's modules get it."""
    return _importer()(name)


class _Modules:
    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return imported(MOVED.get(f"torpor_node.{name}", f"torpor_node.{name}"))


device = _Modules()


@pytest.fixture(autouse=True)
def new_chip():
    chip.renew()


def state_in(record):
    return device.state.State(record)


def booted_node(settings=SETTINGS):
    """With whatever RTC memory holds."""
    return device.node.Node(settings, state_in(chip.rtc), chip, device.port.Port(settings))


def running_node(settings=SETTINGS, **fields):
    """In a session, with a schedule, a full battery and nothing due."""
    node = booted_node(settings)
    usual = {"generation": GENERATION, "remaining_nc": CAPACITY_NC, "lifetime_s": 8_640_000}
    usual |= {"link": 2, "key": SESSION_KEY, "epoch": 1, "parts_allowed": 1, "tokens_us": 10**6}
    usual |= {"schedule": reference.schedule(1, 0.01, 100, 0.1, 70_000), "uplink_us": 46_336}
    usual |= {"mean_sleep_ms": 60_000, "feedback_every": 5, "until_feedback": 4, "busy_limit": 9}
    usual |= {"senses": 1, "review_at_ms": 10**12, "save_at_ms": 10**12, "boot_us": 100_000}
    for name, value in (usual | fields).items():
        assert hasattr(node.state, name), name
        setattr(node.state, name, value)
    return node


def saved_state(slot=0):
    """What a loss of power would leave, or None."""
    state = state_in(b"")
    state.slot = slot
    return state if device.checkpoint.load_checkpoint(state) else None


def fields_of(state, *names):
    return tuple(getattr(state, name) for name in names)
