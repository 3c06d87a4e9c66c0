"""How long a large node list takes to load, and an oversized one to be refused."""

import random
import tempfile
import time
from pathlib import Path

from torpor.errors import TorporError
from torpor.fleet import load_fleet

HEADER = "name,board,weight,battery,lifetime\n"


def distinct_rows(count: int) -> str:
    draw = random.Random(0).uniform
    return "".join(
        f"node{number},heltec-v3,{draw(0.1, 10):.4f},{draw(2000, 3400):.2f} mAh,"
        f"{draw(100, 700):.2f} days\n"
        for number in range(count)
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "nodes.csv"
        path.write_text(HEADER + distinct_rows(1))
        load_fleet(path)  # imports are not timed

        rows = distinct_rows(100_000)
        path.write_text(HEADER + rows)
        start_s = time.process_time()
        size = len(load_fleet(path).groups)
        print(f"load {size:,} distinct rows: {time.process_time() - start_s:.2f} s (target 1.5 s)")

        path.write_text(HEADER + rows * 10 + distinct_rows(1))
        start_s = time.process_time()
        try:
            load_fleet(path)
        except TorporError:
            print(f"refuse 1,000,001 rows: {time.process_time() - start_s:.2f} s (target 1 s)")


if __name__ == "__main__":
    main()
