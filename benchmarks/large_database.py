"""Charts and the report on 5 million made-up readings: ten months of a farm's 20 nodes.

With a path, the database is made there and kept, or used if it is there. It takes about 0.6 GB.
"""

import sys
from pathlib import Path

from support.field_rig import Rig, fleet_text
from support.made_up_readings import fill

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


if __name__ == "__main__":
    make_database(Path(sys.argv[1]))
