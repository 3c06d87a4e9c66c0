"""The firmware on the testbed against the event-level simulator, on the same fleets."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.agreement import crowded_fleet, firmware_over_simulator, quiet_fleet


def main() -> None:
    for name, fleet, duration_s in (
        ("quiet, exponential", quiet_fleet(), 20_000),
        ("crowded", crowded_fleet(), 500),
        ("crowded, feedback 1 in 4", crowded_fleet(feedback_every=4), 400),
    ):
        age, current, delivered = firmware_over_simulator(fleet, duration_s)
        print(
            f"{name}: firmware's peak age {100 * (age - 1):+.1f} %, current "
            f"{100 * (current - 1):+.1f} % (target within 5 %; {delivered:,} deliveries)",
            flush=True,
        )


if __name__ == "__main__":
    main()
