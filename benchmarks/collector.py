"""How fast the collector stores the events of a scripted gateway with 1,000 nodes."""

import random
import sys
import tempfile
import time
from pathlib import Path

from support.field_rig import Rig, fleet_text
from torpor.monitor.snapshot import take_snapshot
from torpor.store.completeness import count_readings

NODES = 1000
EVENTS = 50_000
READ_BYTES = 4096  # the most that a serial port hands over at once
READS_A_SAVE = 64
TARGET_EVENTS_A_SECOND = 5000


def scripted_stream(rig: Rig) -> bytes:
    """Mostly readings, with a report in 50 events and a new schedule in 5,000."""
    rng, gateway = random.Random(1), rig.gateway
    for node in range(1, NODES + 1):
        rig.report(node)
    while gateway.next_seq < EVENTS:
        gateway.now_ms += 100
        node = rng.randint(1, NODES)
        if gateway.next_seq % 5000 == NODES + 1:
            gateway.schedule(nodes=NODES, x=rng.uniform(0.9, 1.1), eps=0.04)
            gateway.status()
        elif gateway.next_seq % 50 == 0:
            age_s = gateway.now_ms // 1000
            rig.report(node, age_s=age_s, remaining_mc=9_360_000 - age_s // 7)
        else:
            gateway.reading(node, [rng.randint(3000, 4200)], session=node)
    return gateway.take_output()


def main() -> int:
    text = fleet_text(["soil"], extra=f"count = {NODES}")
    with (
        tempfile.TemporaryDirectory() as folder,
        Rig(Path(folder, "large.db"), text, store=True) as rig,
    ):
        rig.gateway.status()
        stream = scripted_stream(rig)
        rig.db.execute("PRAGMA synchronous = FULL")
        rig.elapsed_s = rig.gateway.now_ms / 1000
        began_s = time.process_time()
        for read, start in enumerate(range(0, len(stream), READ_BYTES)):
            rig.gateway.output += stream[start : start + READ_BYTES]
            rig.collector.step()
            if not read % READS_A_SAVE:
                rig.collector.save()
        rig.collector.finish()
        rate = EVENTS / (time.process_time() - began_s)
        assert count_readings(rig.db) == rig.gateway.totals["received"]
        print(f"{rate:,.0f} events a second of CPU (target {TARGET_EVENTS_A_SECOND:,})")
        began_s = time.process_time()
        take_snapshot(rig.db)
        print(f"The status of all nodes: {time.process_time() - began_s:.2f} s of CPU")
    return 0 if rate >= TARGET_EVENTS_A_SECOND else 1


if __name__ == "__main__":
    sys.exit(main())
