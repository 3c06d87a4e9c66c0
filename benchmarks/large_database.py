"""Charts and the report on 5 million made-up readings: ten months of a farm's 20 nodes.

With a path, the database is made there and kept, or used if it is there. It takes about 0.6 GB.
"""

import json
import sys
import tempfile
import time
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from support.field_rig import START_S, Rig, fleet_text
from support.made_up_readings import DAY_S, FROST_C, fill
from torpor.dashboard.readings.charts import Chart, read_series
from torpor.dashboard.readings.summaries import Summaries
from torpor.dashboard.server import Address, serving
from torpor.report.figures import build_report
from torpor.report.page import render_page
from torpor.store.database import open_database

CHART_TARGET_S, REPORT_TARGET_S = 0.3, 8
READINGS = 5_000_000
DAYS = 304
SENSORS = {
    "air": (10, '{ kind = "sht4x", sda = 41, scl = 42 }'),
    "frost": (8, '{ kind = "ds18b20", pin = 7 }'),
    "rain": (1, '{ kind = "pulses", pin = 6, name = "rain", unit = "mm", scale = 0.2 }'),
    "gate": (1, '{ kind = "contact", pin = 6, name = "gate", rests = "open" }'),
}  # fmt: skip


def make_database(path: Path) -> None:
    text = fleet_text([])
    for name, (count, sensor) in SENSORS.items():
        table = fleet_text([name], f'count = {count}\nsensor = ["battery", {sensor}]')
        text += table[table.index("[[node]]") :]
    nodes = sum(count for count, _ in SENSORS.values())
    with Rig(path, text.replace("2 years", "1 year")) as rig:
        rig.db.execute("PRAGMA cache_size = -200000")
        fill(rig, DAYS, DAYS * 86_400 * nodes / READINGS)


def told(what: str, since_s: float, target_s: float | None = None) -> bool:
    cpu_s = time.process_time() - since_s
    print(f"{what}: {cpu_s:.2f} s of CPU" + (f" (target {target_s} s)" if target_s else ""))
    return target_s is None or cpu_s <= target_s


def time_charts(path: Path) -> bool:
    Path(f"{path}.charts").unlink(missing_ok=True)
    with open_database(path) as db:
        since_s = time.process_time()
        read_series(db, Summaries(path), [1], Chart(START_S - DAYS * DAY_S, START_S, 360))
        told("One node over all, with no summaries yet", since_s)
        since_s = time.process_time()
        list(Summaries(path).catch_up(db))
        told(f"Summaries, once ({Path(f'{path}.charts').stat().st_size / 1e6:.0f} MB)", since_s)
    questions = {
        "One node": "series?address=1",
        "Its /api/history": "history?address=1",
        "Five nodes": "series?" + "&".join(f"address={node}" for node in range(1, 6)),
        "All 20 cards": "series?stretches=100" + "".join(f"&address={n}" for n in range(1, 21)),
    }
    met = True
    with serving(path, Address(port=0)) as url:
        for name, question in questions.items():
            for days in (1, 7, 30, DAYS):
                since_s = time.process_time()
                route = f"{url}api/{question}&span_s={days * DAY_S}"
                with build_opener(ProxyHandler({})).open(route) as response:
                    body = response.read()
                is_a_chart = "cards" not in name
                met &= told(f"{name}, {days} days", since_s, CHART_TARGET_S * is_a_chart or None)
                assert json.loads(body) and (days < 30 or str(FROST_C).encode() in body)
    return met


def time_report(path: Path) -> bool:
    with open_database(path) as db:
        since_s = time.process_time()
        report = build_report(db)
        met = told("torpor report", since_s, REPORT_TARGET_S)
        since_s = time.process_time()
        render_page(db, report)
        told("--html adds", since_s)
    return met


def main(kept: list[str]) -> int:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(kept[0]) if kept else Path(folder, "large.db")
        if not path.exists():
            make_database(path)
        return 0 if time_charts(path) & time_report(path) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
