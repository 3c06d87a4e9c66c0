"""Stand-ins for bench instruments, and synthetic traces of a node."""

import json
import os
import select
import threading

import numpy as np

from support import pty_cable
from torpor.cli import main

# A made-up unit. Like a real one, it has an offset and a gain error in every range.
PPK2_OHM = (1005.0, 101.0, 10.3, 0.97, 0.056)
PPK2_CALIBRATION = (
    "Calibrated: 0\n"
    + "".join(
        f"R{n}: {ohm}\nGS{n}: {0.5 * n}\nGI{n}: 0.97\nO{n}: {120 - 10 * n}\n"
        f"S{n}: {1e-9 * 10**n:.12f}\nI{n}: {-1e-9 * 10**n:.12f}\nUG{n}: 1.0\n"
        for n, ohm in enumerate(PPK2_OHM)
    )
    + "VDD: 3300\nHW: 1\nmode: 1\nIA: 60\nEND\n"
)


def ppk2_words(adc, ranges, pins=0, first_count=0):
    counts = (first_count + np.arange(len(adc))) % 64
    return (adc | ranges << 14 | counts << 18 | pins << 24).astype("<u4").tobytes()


def with_losses(data, losses):
    """Without the bytes at each (offset, count)."""
    for offset, count in sorted(losses, reverse=True):
        data = data[:offset] + data[offset + count :]
    return data


class Cable(pty_cable.Cable):
    """`serve(cable)` plays the instrument, in a thread."""

    def __init__(self, path, serve):
        super().__init__(path)
        self.port, self.heard = str(path), b""
        self._closing = threading.Event()
        self._thread = threading.Thread(target=serve, args=(self,), daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._thread.join()
        self.pull()

    def pause(self, seconds):
        """False once the test is over."""
        return not self._closing.wait(seconds)

    def expect(self, ending):
        start = len(self.heard)
        while not self.heard[start:].endswith(ending) and self.pause(0):
            if select.select([self.device_end], [], [], 0.02)[0]:
                self.heard += os.read(self.device_end, 1)

    def send(self, data):
        while data and self.pause(0):
            if select.select([], [self.device_end], [], 0.02)[1]:
                data = data[os.write(self.device_end, data[:4096]) :]

    def greet_as_ppk2(self):
        self.expect(b"\x19")
        self.send(PPK2_CALIBRATION.encode())
        self.expect(b"\x0c\x01\x06")


def node_current(time_s, sleep_a=20e-6, awake_a=0.05, period_s=10.0, wake_s=0.5):
    """A wake in the middle of each period."""
    return np.where((time_s - period_s / 2) % period_s < wake_s, awake_a, sleep_a)


def write_table(path, header, *columns):
    rows = (",".join(f"{value:.9g}" for value in row) for row in zip(*columns, strict=True))
    path.write_text("\n".join([header, *rows]) + "\n")
    return path


def energy_json(capsys, *words):
    status = main(["energy", *map(str, words), "--json"])
    captured = capsys.readouterr()
    assert status == 0, captured.err
    return json.loads(captured.out)


def energy_refusal(capsys, *words):
    assert main(["energy", *map(str, words)]) == 1
    captured = capsys.readouterr()
    assert not captured.out
    return captured.err


def warning_codes(result):
    return {warning["code"] for warning in result["warnings"]}
