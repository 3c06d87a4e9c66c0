"""The CPU time of `torpor export`, as a whole command, on 5 million made-up readings.

With a path, the database of large_database.py that is there is used.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from large_database import make_database

CASES = (  # what is asked for, and the target in CPU seconds
    ("hour.csv", ["--from", "1 hour ago"], 1),
    ("hour.parquet", ["--from", "1 hour ago"], 1),
    ("month.csv", ["--from", "30 days ago"], 5),
    ("month.parquet", ["--from", "30 days ago"], 5),
    ("grid.csv", ["--from", "30 days ago", "--every", "10min"], 5),
)


def children_cpu_s() -> float:
    return sum(os.times()[2:4])


def main() -> int:
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        path = Path(sys.argv[1]).resolve() if sys.argv[1:] else Path(folder, "large.db")
        if not path.exists():
            make_database(path)
        for name, words, target_s in CASES:
            command = [sys.executable, "-m", "torpor", "export", "--db", str(path), "--out", name]
            before_s = children_cpu_s()
            said = subprocess.check_output([*command, *words], cwd=folder, text=True).strip()
            cpu_s = children_cpu_s() - before_s
            missed |= cpu_s > target_s
            print(f"{said}: {cpu_s:.2f} CPU seconds (target {target_s})")
    return missed


if __name__ == "__main__":
    sys.exit(main())
