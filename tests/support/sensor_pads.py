"""A chip's clock and pads, for sensor code that runs in this process."""

from collections import defaultdict

from support.modules import load


class Pad:
    def __init__(self):
        self.mode = self.pull = self.driven = None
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


class Chip:
    def reset(self):
        self.now_us = self._looks = 0
        self.pads = defaultdict(Pad)
        self.interrupts_on = True
        self.bus = self.bus_wiring = None

    def ticks_us(self):
        self._looks += 1
        assert self._looks < 20_000, "the code spins"
        return self.now_us

    def spend_us(self, duration_us):
        assert duration_us >= 0
        self.now_us += duration_us

    def spend_ms(self, duration_ms):
        self.spend_us(1000 * duration_ms)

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
            "sleep_ms": self.spend_ms,
            "sleep_us": self.spend_us,
        }
        machine = dict(machine) | {
            "Pin": Pin,
            "SoftI2C": self._open_bus,
            "disable_irq": lambda: self._allow_interrupts(False),
            "enable_irq": self._allow_interrupts,
        }
        standins = {"time": time, "machine": machine} | standins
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
