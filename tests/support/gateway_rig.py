"""The whole gateway in this process, on a fake board whose clock moves only when it waits."""

import json
import random
from importlib import import_module
from math import ceil
from types import SimpleNamespace

import pytest

from support.desk import SETTINGS, Desk, Files, NorFlash
from support.modules import load
from support.scripted_gateway import line

TICKS_PERIOD = 2**30
POLLIN, STREAM_POLL, IRQ_RISING = 1, 3, 1  # MicroPython's numbers
_MOUNTED = ("members.block_file", "members.sessions")  # which the desk's files are mounted in


def airtime_ms(length):
    """Semtech's formula, for SF7 at 125 kHz."""
    return 1.024 * (8 + 4.25 + 8 + 5 * ceil((8 * length + 16) / 28))


class TimeIsUp(BaseException):
    pass


class RadioError(Exception):
    pass


class Pin:
    def __init__(self, radio):
        self.radio, self.handler = radio, None
        self.stuck_at = None

    def irq(self, handler, trigger=IRQ_RISING):
        self.handler = handler

    def __call__(self):
        return self.radio.frame is not None if self.stuck_at is None else self.stuck_at


class Radio:
    rssi_dbm, snr_db, on_air_us = -80, 5, 0

    def __init__(self, rig):
        self.rig, self.state, self.frame = rig, "reset", None
        self.sent, self.starts_ms = [], []
        self.load_us, self.arriving = 1000, False
        self.carrier = self.energy = False  # of others on the channel

    def _enter(self, state):
        if self.state in ("reset", "sending"):
            pytest.fail(f"{state} while {self.state}")
        self.state = state

    def start(self):
        self.state = "standby"
        self.starts_ms.append(self.rig.now_ms)

    def listen(self):
        self._enter("listening")

    def is_listening(self):
        return self.state == "listening"

    def receiving(self):
        return self.arriving

    def fetch(self):
        frame, self.frame = self.frame, None
        return frame

    def load(self, frame):
        self._enter("standby")
        self.loaded, self.on_air_us = frame, round(1000 * airtime_ms(len(frame)))
        self.rig.now_us += self.load_us

    def energy_free(self):
        return not self.energy

    def channel_free(self):
        return not self.carrier

    def begin_send(self):
        self._enter("sending")
        self.sent.append(SimpleNamespace(at_us=self.rig.now_us, frame=self.loaded))
        del self.loaded

    def finish_send(self):
        if self.state != "sending":
            pytest.fail("waits for a frame that was never sent")
        self.rig.now_us += self.on_air_us
        self.state = "standby"


class Poller:
    def __init__(self):
        self.sources = []

    def register(self, source, flags):
        self.sources.append(source)

    def ready(self):
        return [(each, POLLIN) for each in self.sources if each.ioctl(STREAM_POLL, POLLIN) > 0]

    def poll(self, timeout_ms):
        rig = Rig.current
        if timeout_ms < 0:
            pytest.fail("waits for ever")
        rig.polls += 1
        until_us = rig.now_us + max(1000 * timeout_ms, 100)
        while not self.ready() and rig.now_us < until_us:
            rig.advance(until_us)
        if rig.polls > 20_000:
            pytest.fail("the loop spins")
        return self.ready()


class Serial:
    def ioctl(self, request, flags):
        return bool(Rig.current.input)

    def read(self, count):
        return bytes(Rig.current.input.pop(0) for _ in range(count))

    def write(self, piece):
        rig = Rig.current
        rig.output += piece
        rig.writes.append((rig.now_ms, piece))
        rig.now_us += 1000 * rig.write_stall_ms

    buffer = property(lambda self: self)


class Rig:
    """Use it as a context. It serves a `Peer` as a desk does."""

    current = None
    join = Desk.join

    def __init__(self, **settings):
        Rig.current = self
        self.settings = SETTINGS | {"generation": 3, "latest_answer_us": 42_000} | settings
        self.now_us = self.polls = self.garbage_bytes = 0
        self.end_us, self.plans = float("inf"), []
        self.input, self.output = bytearray(), bytearray()
        self.radio = Radio(self)
        self.irq_pin = Pin(self.radio)
        self.files, self.records, self.flash_works = Files(), {}, True
        self.free_bytes, self.chip_id, self.threshold = 70_000, b"chip 1", None
        self.feeds_ms, self.collections, self.saves, self.writes = [], [], [], []
        self.random = random.Random(1)
        self.flash, self.write_stall_ms = NorFlash(), 0

    def __enter__(self):
        self._mount = self.files.mounted()
        self.restart()
        return self

    def __exit__(self, *_):
        self._mount.close()

    @property
    def now_ms(self):
        return self.now_us / 1000

    def restart(self):
        self.output.clear()
        self.gateway = service.Gateway(self.settings, self, self)

    def at(self, delay_ms, action):
        self.plans.append((self.now_us + round(1000 * delay_ms), action))
        self.plans.sort(key=lambda plan: plan[0])

    def advance(self, until_us):
        """To that time, or to the next thing that happens before it."""
        due_us = self.plans[0][0] if self.plans else float("inf")
        self.now_us = max(self.now_us, min(until_us, due_us, self.end_us))
        if due_us <= self.now_us:
            self.plans.pop(0)[1]()
        elif self.now_us >= self.end_us:
            raise TimeIsUp

    def wait(self, seconds, serve=None):
        self.end_us, self.polls = self.now_us + round(1e6 * seconds), 0
        with pytest.raises(TimeIsUp):
            (serve or self.gateway.serve)()

    def arrive(self, frame):
        self.ended_at_us = self.now_us
        if self.radio.is_listening():
            self.radio.frame = frame
            if self.irq_pin.stuck_at is None:
                self.irq_pin.handler(self.irq_pin)

    def hear(self, frame):
        before = len(self.radio.sent)
        self.at(1, lambda: self.arrive(frame))
        self.wait(0.2)
        return self.radio.sent[before].frame if self.radio.sent[before:] else None

    def tell(self, command, seconds=0.1, **keys):
        self.input += line({"command": command, **keys})
        self.wait(seconds)

    def events(self, name):
        texts = [text for text in self.output.split(b"\n")[:-1] if text.startswith(b"TORPOR1 ")]
        return [each for text in texts if (each := json.loads(text[8:-9]))["event"] == name]

    def status(self):
        self.tell("status", 0.2)
        return self.events("status")[-1]

    def _moment(self):
        return SimpleNamespace(at_ms=self.now_ms, radio=self.radio.state)

    def feed(self):
        self.feeds_ms.append(self.now_ms)

    def collect(self):
        self.garbage_bytes = 0
        self.collections.append(self._moment())

    def write_record(self, name, version, content):
        self.saves.append(self._moment())
        self.garbage_bytes += 2000
        if self.flash_works:
            self.records[name, version] = content
        return self.flash_works


def _sleep_us(duration_us):
    if duration_us < 0:
        pytest.fail("sleeps for a negative time")
    Rig.current.now_us += duration_us


def load_on_rig(name):
    """The module acts on whichever rig was made last. Its ticks wrap a moment after the start."""
    serial, half = Serial(), TICKS_PERIOD // 2
    return load(
        f"torpor_gateway.{name}",
        **{m.partition(".")[2]: vars(import_module(f"torpor_gateway.{m}")) for m in _MOUNTED},
        time={
            "ticks_us": lambda: (Rig.current.now_us - 5000) % TICKS_PERIOD,
            "ticks_ms": lambda: (Rig.current.now_us // 1000 - 50) % TICKS_PERIOD,
            "ticks_diff": lambda new, old: (new - old + half) % TICKS_PERIOD - half,
            "sleep_us": _sleep_us,
            "sleep_ms": lambda duration_ms: _sleep_us(1000 * duration_ms),
        },
        gc={
            "collect": lambda: Rig.current.collect(),
            "mem_alloc": lambda: 90_000 + Rig.current.garbage_bytes,
            "mem_free": lambda: Rig.current.free_bytes - Rig.current.garbage_bytes,
            "threshold": lambda amount: setattr(Rig.current, "threshold", amount),
        },
        machine={
            "Pin": SimpleNamespace(IRQ_RISING=IRQ_RISING),
            "WDT": None,
            "reset_cause": lambda: 3,
            "unique_id": lambda: Rig.current.chip_id,
        },
        flash_store={
            "read_record": lambda *key: Rig.current.records.get(key),
            "write_record": lambda *record: Rig.current.write_record(*record),
        },
        select={"poll": Poller, "POLLIN": POLLIN},
        sys={"stdin": serial, "stdout": serial},
        os={"urandom": lambda count: Rig.current.random.randbytes(count)},
        hardware={"Hardware": None},
        esp32={"Partition": lambda _: Rig.current.files},
        spare_flash={"SpareFlash": lambda: Rig.current.flash},
        driver={"RadioError": RadioError},
    )


service = load_on_rig("service")
