"""A chip's clock, pads and wake circuits, for sensor code that runs in this process."""

from collections import defaultdict
from types import SimpleNamespace

from support.modules import load

EXT0, EXT1, TIMER, GPIO = 2, 3, 4, 7  # ESP-IDF's wake causes


class Pad:
    def __init__(self):
        self.mode = self.pull = self.handler = self.driven = None
        self.held = False
        self.outside = 1  # a level, or a function that gives it
        self.changes = []  # of the driven level, each with its time in us
        self.on_change = lambda level: None

    def drive(self, level):
        if level != self.driven:
            self.driven = level
            self.changes.append((chip.now_us, level))
            self.on_change(level)

    def level(self):
        if self.mode == Pin.OUT or (self.mode == Pin.OPEN_DRAIN and not self.driven):
            return self.driven
        return self.outside() if callable(self.outside) else self.outside

    def held_at(self):
        """The level that it keeps through a sleep, or None if it floats."""
        return self.driven if self.held and self.mode == Pin.OUT else None


class Pin:
    IN, OUT, OPEN_DRAIN, PULL_UP, PULL_DOWN = "in", "out", "open drain", "up", "down"

    def __init__(self, gpio, mode=None, pull=..., value=None, hold=None):
        self.gpio, self.pad = gpio, chip.pads[gpio]
        self.pad.mode = mode or self.pad.mode
        if pull is not ...:
            self.pad.pull = pull
        if hold is not None:
            self.pad.held = hold
        if value is not None:
            self.pad.drive(value)

    def __call__(self, level=None):
        if level is None:
            return self.pad.level()
        if not self.pad.held:
            self.pad.drive(level)

    def irq(self, handler):
        self.pad.handler = handler


class Chip:
    def reset(self):
        self.now_us = self.wall_offset_ms = self.reason = self._looks = 0
        self.pads = defaultdict(Pad)
        self.armed = {}  # by wake cause: the GPIOs, and the level that wakes
        self.moves = []
        self.light_sleeps, self.light_us = [], 0
        self.waking_us = 1000
        self.interrupts_on = True
        self.bus = self.bus_wiring = None

    def ticks_us(self):
        self._looks += 1
        assert self._looks < 20_000, "the code spins"
        return self.now_us

    def move(self, gpio, *levels_at):
        """Pairs of a time in ms and the level that the pin has from then on."""
        self.moves = sorted(self.moves + [(1000 * ms, gpio, level) for ms, level in levels_at])

    def _waking_cause(self):
        for cause, (gpios, level) in self.armed.items():
            if any(self.pads[gpio].level() == level for gpio in gpios):
                return cause

    def spend_us(self, duration_us, asleep=False):
        """Handlers run only while awake. Returns what ended a sleep."""
        assert duration_us >= 0
        end_us = self.now_us + duration_us
        while not (cause := asleep and self._waking_cause()):
            if not self.moves or self.moves[0][0] > end_us:
                self.now_us = end_us
                return TIMER
            self.now_us, gpio, level = self.moves.pop(0)
            pad = self.pads[gpio]
            pad.outside = level
            if pad.handler and not asleep:
                pad.handler(Pin(gpio))
        return cause

    def spend_ms(self, duration_ms):
        self.spend_us(1000 * duration_ms)

    def lightsleep(self, duration_ms):
        began_us = self.now_us
        self.reason = self.spend_us(1000 * duration_ms, asleep=True)
        self.light_sleeps.append(duration_ms)
        self.light_us += self.now_us - began_us
        self.spend_us(self.waking_us)

    def _arm(self, cause, pins, level):
        self.armed[cause] = [pin.gpio for pin in pins], level

    def _allow_interrupts(self, allowed):
        before, self.interrupts_on = self.interrupts_on, allowed
        return before

    def _open_bus(self, scl, sda, freq):
        self.bus_wiring = {"sda": sda.gpio, "scl": scl.gpio, "freq": freq}
        return self.bus

    def load(self, name, machine=(), **standins):
        """A module of the node, on this chip."""
        time = {
            "ticks_us": self.ticks_us,
            "ticks_ms": lambda: self.ticks_us() // 1000,
            "ticks_diff": lambda later, earlier: later - earlier,
            "time_ns": lambda: 1000 * self.now_us + 10**6 * self.wall_offset_ms,
            "sleep_ms": self.spend_ms,
            "sleep_us": self.spend_us,
        }
        machine = dict(machine) | {
            "Pin": Pin,
            "SoftI2C": self._open_bus,
            "TIMER_WAKE": TIMER,
            "lightsleep": self.lightsleep,
            "wake_reason": lambda: self.reason,
            "disable_irq": lambda: self._allow_interrupts(False),
            "enable_irq": self._allow_interrupts,
        }
        esp32 = {
            "wake_on_ext0": lambda pin, level: self._arm(EXT0, [pin] if pin else [], level),
            "wake_on_ext1": lambda pins, level: self._arm(EXT1, pins, level),
            "wake_on_gpio": lambda pins, level: self._arm(GPIO, pins, level),
        }
        standins = {"time": time, "machine": machine, "esp32": esp32} | standins
        return load(f"torpor_node.{name}", **standins)

    def read(self, steps):
        """Waits as a driver asks. Returns its values, or the text of its OSError."""
        try:
            for step in steps:
                if not isinstance(step, int):
                    return step
                self.spend_ms(step)
        except OSError as error:
            return str(error)
        raise AssertionError("the driver gave no values")


chip = Chip()  # one, so that a test file loads its modules once; each test resets it


def switch_setting(counts, **changes):
    """A counter that rests open on GPIO 6, or a contact that rests closed on GPIO 5."""
    fields = SimpleNamespace(
        bit=2 if counts else 4,
        gpio=6 if counts else 5,
        cause=EXT1 if counts else EXT0,
        pulled_up=True,
        held=True,
        debounce_ms=10 if counts else 30,
        counts=counts,
        rest_level=int(counts),
        closed_na=73_000,
        allowance_nc=10**10,
    )
    return tuple((vars(fields) | changes).values())
