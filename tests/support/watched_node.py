"""A node with switches or long warm-ups, from boot to boot. Its cycle only takes time."""

from types import SimpleNamespace

from support.sensor_pads import chip
from torpor_node.link.fields import NO_SESSION
from torpor_node.memory.state import State
from torpor_node.node import Node

BOOT_MS, CYCLE_MS, PERIOD_MS = 150, 100, 600_000
BOOT_NC = BOOT_MS * 50_000  # at 50 mA
AWAKE_NC_PER_MS, LIGHT_NC_PER_MS = 40_000, 1000
SLOW_SENSORS = 0b11010


def _account(state, _, elapsed_ms, spent_nc):
    state.age_ms += elapsed_ms
    state.priced_nc += spent_nc


class Sender:
    light_sleep = None


_watch = chip.load(
    "sensor_watch",
    cycle={"run_cycle": lambda node: node.port.run_cycle(node)},
    checkpoint={"save_checkpoint": lambda state: None},
    ledger={"account": _account},
    port={"WAKE_PHASE": 0},
    sender={"Sender": Sender, "SHORTEST_LIGHT_SLEEP_MS": 2},
)
_read_switch = chip.load("sensor_switch").read_switch


class WatchedNode:
    """It is also the node's board and port."""

    def __init__(self, *switches, warm_ups=(), period_ms=PERIOD_MS, **settings):
        chip.reset()
        Sender.light_sleep = None
        for switch in switches:
            chip.pads[switch[1]].outside = switch[7]
        self.settings = {
            "watch": {"switches": switches, "warm_ups": warm_ups, "not_in_events": SLOW_SENSORS},
            "layout": 0x1234,
            "battery": None,
            "boot_na": 1000 * BOOT_NC // BOOT_MS,
            "awake_na": 1000 * AWAKE_NC_PER_MS,
            "light_sleep_na": 1000 * LIGHT_NC_PER_MS,
            "tail_nc": 0,
            "duty_ppm": 10_000,
            "longest_uplink_us": 0,
            "pause_ms": 0,
        } | settings
        self.state = State(b"")
        self.state.link, self.state.parts_allowed = NO_SESSION + 1, 1
        self.state.boot_us, self.state.mean_sleep_ms = 1000 * BOOT_MS, period_ms
        self.period_ms, self.answers, self.samples = period_ms, True, True
        self.in_cycle = lambda node: chip.spend_ms(CYCLE_MS)
        self.cycles, self.boots, self.kept, self.feeds, self.phases = [], [], [], [], []
        self.deep_us = self.longest_count_us = self.loading_ms = 0
        self.watchdog = SimpleNamespace(feed=lambda: self.feeds.append(chip.now_us // 1000))
        self.entropy = bytes

    def start(self, wait_ms=PERIOD_MS):
        """As after a restart, or with None after a deep sleep. Runs until the next deep sleep."""
        self.radio = SimpleNamespace(waking_us=chip.waking_us)
        self.is_parked = False
        self.restart_clock()
        chip.spend_ms(self.loading_ms)
        sleep_ms = _watch.run_watched(Node(self.settings, self.state, self, self), wait_ms)
        self.state = State(self.kept[-1])
        self.timer_us = chip.now_us + 1000 * sleep_ms
        return self

    def settle(self):
        """Past the first cycle, before which a node sends nothing. That cycle takes no time."""
        in_cycle, self.in_cycle = self.in_cycle, lambda node: None
        self.start(0)
        self.in_cycle = in_cycle
        self.cycles.clear()
        return self

    def run_until(self, end_ms):
        while True:
            began_us, until_us = chip.now_us, min(self.timer_us, 1000 * end_ms)
            chip.reason = chip.spend_us(max(until_us - began_us, 0), asleep=True)
            self.deep_us += chip.now_us - began_us
            if chip.now_us >= 1000 * end_ms:
                return self
            self.boots.append(chip.now_us // 1000)
            for pad in chip.pads.values():
                pad.handler = None
            chip.spend_ms(BOOT_MS)
            _watch.book(self.state, self.settings, BOOT_MS, BOOT_NC)
            self.start(None)

    def run_cycle(self, node):
        state, count = node.state, len(self.settings["watch"]["switches"])
        assert not self.is_parked
        assert len(self.cycles) < 200
        self.cycles.append(
            SimpleNamespace(
                at=chip.now_us // 1000,
                values=[next(_read_switch((0, 0, place), state))[0] for place in range(count)],
                skipped=state.skipped_sensors,
                due=state.report_due,
                sensor_nc=node.sensor_nc,
                reading_sensor=state.reading_sensor,
            )
        )
        self.in_cycle(node)
        node.answered, node.finished_us = self.answers, self.samples * self.elapsed_us()
        node.closed = self.elapsed_us(), node.spent_nc()
        _watch.book(state, self.settings, node.closed[0] // 1000, node.closed[1])
        return self.period_ms

    def switch(self, place=0):
        """As the last deep sleep keeps it."""
        size = _watch.SWITCH_RECORD_BYTES
        record = self.state.watch_record[_watch._WATCH_BYTES + size * place :][:size]
        return _watch.Switch(self.settings["watch"]["switches"][place], record)

    def true_nc(self):
        """What the processor has drawn outside deep sleep."""
        boots = len(self.boots)
        awake_us = chip.now_us - self.deep_us - chip.light_us - 1000 * BOOT_MS * boots
        processor_pc = awake_us * AWAKE_NC_PER_MS + chip.light_us * LIGHT_NC_PER_MS
        return boots * BOOT_NC + processor_pc // 1000

    def cycle_times(self):
        return [cycle.at for cycle in self.cycles]

    def park(self):
        assert not self.is_parked
        self.is_parked = True

    def unpark(self):
        assert self.is_parked
        self.is_parked = False

    def memory(self, record):
        self.kept.append(record)

    def mark(self, phase, level):
        self.phases.append((phase, level))

    def restart_clock(self):
        self._started_us = chip.now_us

    def start_cycle(self):
        self.restart_clock()
        self.mark(0, 1)

    def elapsed_us(self):
        elapsed_us = chip.ticks_us() - self._started_us
        self.longest_count_us = max(self.longest_count_us, elapsed_us)
        return elapsed_us
