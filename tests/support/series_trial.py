"""The real firmware and the real collector, judged by what each node's probe truly gave."""

import tempfile
from collections import defaultdict
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

from support.field_rig import START_S
from torpor.collector.running import gateway_network
from torpor.collector.service import Collector
from torpor.collector.virtual import VirtualLink
from torpor.store.database import open_database
from torpor.store.roster import save_fleet
from torpor.testbed.runner.network import Testbed

PROBE = {"sensor": "adc:7"}
_LEAST_MV, _STEPS = 200, 2000  # each reading is a millivolt above the last, round and round
_ONE_READING_S = 0.01  # it averages a burst. After a busy channel the next may follow soon
_SAME_READING_S = 6 * 3600


class Verdict(NamedTuple):
    taken: int
    once: int  # stored exactly once, and dated within 2 s plus 1 % of its lateness
    missing: int
    doubled: int
    misdated: int
    invented: int
    late: int
    worst_error_s: float


class Trial(ExitStack):
    """Every node of the fleet must have PROBE."""

    def __init__(self, fleet, seed=1, **options):
        super().__init__()
        self.bed = bed = self.enter_context(Testbed(fleet, seed=seed, **options))
        self.path = Path(self.enter_context(tempfile.TemporaryDirectory()), "trial.db")
        self.db = self.enter_context(open_database(self.path, create=True))
        self.db.execute("PRAGMA synchronous = OFF")
        save_fleet(self.db, fleet, bed.keys, "virtual-trial")
        self.link = VirtualLink(bed, START_S)
        self.taken_s = {name: [] for name in bed.nodes}
        for name, node in bed.nodes.items():
            node.peripherals.analog_uv[7] = partial(self._probe_uv, self.taken_s[name])

    def _probe_uv(self, taken_s):
        if not taken_s or self.bed.now_s > taken_s[-1] + _ONE_READING_S:
            taken_s.append(self.bed.now_s)
        return 1000 * (_LEAST_MV + (len(taken_s) - 1) % _STEPS)

    def collect(self, duration_s):
        """Each time with a new collector."""
        collector = Collector(self.db, self.link, gateway_network(self.bed.keys))
        for other in self.link.others:
            collector.add_link(other)
        end_s = self.bed.now_s + duration_s
        while self.link.now().steady_s < end_s:
            collector.step()
        collector.finish()

    def verdict(self, until_s):
        """Of the readings that were taken by then. Lateness ends when a gateway has one."""
        stored = defaultdict(list)
        for name, value, sampled_s, heard_s, late, undated in self.db.execute(
            "SELECT name, json_extract(raw, '$[0]'), time_s - delay_ms / 1000.0, "
            "started_s + readings.uptime_ms / 1000.0, readings.late, readings.undated "
            "FROM readings JOIN nodes ON address = node JOIN boots ON boots.id = boot "
            "WHERE readings.layout = nodes.layout"
        ):
            taken_s = self.taken_s[name]
            numbers = range((value or 0) - _LEAST_MV, len(taken_s), _STEPS)
            error_s, number = min(
                ((abs(sampled_s - START_S - taken_s[n]), n) for n in numbers if n >= 0),
                default=(_SAME_READING_S, None),
            )
            key = (name, number) if error_s < _SAME_READING_S or undated else None
            is_dated = not undated and error_s <= 2 + 0.01 * max(heard_s - sampled_s, 0)
            stored[key].append((is_dated, error_s, late))
        copies = [
            stored[name, number]
            for name, times_s in self.taken_s.items()
            for number, time_s in enumerate(times_s)
            if time_s <= until_s
        ]
        single = [each[0] for each in copies if len(each) == 1]
        return Verdict(
            taken=len(copies),
            once=sum(is_dated for is_dated, _, _ in single),
            missing=sum(not each for each in copies),
            doubled=sum(len(each) > 1 for each in copies),
            misdated=sum(not is_dated for is_dated, _, _ in single),
            invented=len(stored[None]),
            late=sum(bool(late) for _, _, late in single),
            worst_error_s=max((error_s for _, error_s, _ in single), default=0.0),
        )
