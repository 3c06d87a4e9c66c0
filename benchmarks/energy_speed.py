"""Speed and memory of `torpor energy log` and `torpor energy analyze`, as a user runs them.

Needs a Unix system, a few minutes and 1 GB of temporary disk. Times are CPU seconds of the
whole command, start-up included.
"""

import gzip
import json
import os
import select
import subprocess
import sys
import tempfile
import time
import tty
import zipfile
from collections.abc import Iterator
from pathlib import Path
from threading import Event, Thread
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

RATE_HZ = 100_000
LOG_S = 30
MOST_CORE_SHARE = 0.5
MOST_ANALYSIS_S = 10
MOST_MEMORY_MB = 300
# Peak memory outlives exec, so the command is started from a small process and not from this one.
MEASURE = """
import os, subprocess, sys
child = subprocess.Popen([sys.executable, "-m", "torpor", "energy", *sys.argv[1:], "--json"])
_, status, usage = os.wait4(child.pid, 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss, file=sys.stderr)
sys.exit(bool(status))
"""


def run(*words: str | Path) -> tuple[dict[str, Any], float, float]:
    """The command's result, CPU seconds and peak megabytes."""
    done = subprocess.run([sys.executable, "-c", MEASURE, *words], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    cpu_s, memory = map(float, done.stderr.split()[-2:])
    return (
        json.loads(done.stdout),
        cpu_s,
        memory / (1e6 if sys.platform == "darwin" else 1e6 / 1024),
    )


def seconds_of_current_ua(count: int) -> Iterator[NDArray[np.float64]]:
    """Noisy sleep, with a wake in every tenth second."""
    noise = np.random.default_rng(0).normal(1, 0.02, RATE_HZ)
    for second in range(count):
        awake = (np.arange(RATE_HZ) < RATE_HZ // 2) & (second % 10 == 5)
        yield (np.where(awake, 60_000, 24) * noise).round(3)


def write_csv(path: Path, rows: int) -> None:
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    with gzip.open(path, "wb", 1) if path.suffix == ".gz" else path.open("wb") as file:
        file.write(b"Timestamp(ms),Current(uA),D0-D7\n")
        for second, current_ua in enumerate(seconds_of_current_ua(rows // RATE_HZ)):
            time_ms = (second * RATE_HZ + np.arange(RATE_HZ)) / 100
            table = pa.table([time_ms, current_ua, pa.repeat("00000000", RATE_HZ)], names=[*"abc"])
            pyarrow.csv.write_csv(table, file, options)


def write_ppk2(path: Path, seconds: int) -> None:
    samples = np.full(RATE_HZ, 0x5555, [("current_ua", "<f4"), ("pins", ">u2")])
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        metadata = {"metadata": {"samplesPerSecond": RATE_HZ}, "formatVersion": 2}
        archive.writestr("metadata.json", json.dumps(metadata))
        with archive.open("session.raw", "w", force_zip64=True) as member:
            for current_ua in seconds_of_current_ua(seconds):
                samples["current_ua"] = current_ua.round(1)
                member.write(samples.tobytes())


def play_ppk2(fd: int, stop: Event) -> None:
    """Answers the handshake, then sends noise in real time, 640 samples at once."""
    heard = b""
    while not heard.endswith(b"\x06"):
        heard += os.read(fd, 1)
        if heard.endswith(b"\x19"):
            os.write(fd, b"R0: 1000\nEND\n")
    count = 640 * 1000
    readings = np.random.default_rng(0).integers(3000, 3400, count)
    data = (readings | np.arange(count) % 64 << 18).astype("<u4").tobytes()
    start_s, sent = time.monotonic(), 0
    while not stop.wait(max(start_s + sent / 4 / RATE_HZ - time.monotonic(), 0)):
        if select.select([], [fd], [], 0.1)[1]:
            sent += os.write(fd, data[sent % len(data) :][:2560])


def log_ppk2(path: Path) -> bool:
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    stop = Event()
    Thread(target=play_ppk2, args=(ours, stop), daemon=True).start()
    port = os.ttyname(theirs)
    result, cpu_s, _ = run(
        "log", "ppk2", "--port", port, "--supply", "3.3V", "--duration", f"{LOG_S}s", "--out", path
    )
    stop.set()
    print(
        f"Logging 100 kHz to {path.name}: {cpu_s / LOG_S:.0%} of a core (target: under "
        f"{MOST_CORE_SHARE:.0%}), {result['lost_samples']} of {result['samples']:,} samples lost, "
        f"{path.stat().st_size / LOG_S * 3600 / 1e9:.1f} GB an hour"
    )
    path.unlink()
    return bool(cpu_s / LOG_S < MOST_CORE_SHARE and not result["lost_samples"])


def analyse(path: Path, what: str, most_s: float | None = None) -> bool:
    result, cpu_s, memory_mb = run("analyze", path, "--plot", path.with_name("plot.png"))
    path.unlink()
    target = f" (target: under {most_s} s)" if most_s else ""
    print(
        f"Analysing {what}, with a plot: {cpu_s:.1f} s{target}, {memory_mb:.0f} MB "
        f"(target: under {MOST_MEMORY_MB} MB)"
    )
    is_right = result["wake_count"] == result["samples"] / RATE_HZ / 10
    return bool(is_right and cpu_s < (most_s or np.inf) and memory_mb < MOST_MEMORY_MB)


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        met = [log_ppk2(folder / "log.csv"), log_ppk2(folder / "log.csv.gz")]
        write_csv(folder / "a.csv", 10**7)
        met.append(analyse(folder / "a.csv", "10 million CSV rows", MOST_ANALYSIS_S))
        write_csv(folder / "a.csv.gz", 10**8)
        met.append(analyse(folder / "a.csv.gz", "100 million CSV rows in gzip"))
        write_ppk2(folder / "a.ppk2", 3600)
        met.append(analyse(folder / "a.ppk2", "a .ppk2 that unpacks to 2.16 GB"))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
