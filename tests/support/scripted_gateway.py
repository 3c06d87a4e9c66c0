"""A gateway that speaks docs/reference/serial.md and does only what a test tells it to."""

import itertools
import json
import zlib
from collections import deque

SCHEDULE = {
    "epoch": 1, "x": 1.0, "beta": 100.0, "eps": 0.0, "exchange_us": 100_000, "feedback_every": 1,
    "nodes": 1,
}  # fmt: skip
REPORT = {
    "weight": 1, "budget_hz": 0.01, "wake_ratio": 0, "duty_hz": 1e6, "remaining_mc": 9_360_000,
    "age_s": 0, "lifetime_s": 63_115_200, "battery_mv": 4100, "cold_starts": 1, "reset_cause": 1,
    "faults": 0, "last_fault": 0, "layout": 0, "revision": 0, "blind_us": 4000,
    "unanswered_percent": 0,
}  # fmt: skip
TOTALS = ("received", "damaged", "rejected", "withheld", "late", "faults", "busy_ms", "sent_ms")


def line(content):
    body = json.dumps(content, separators=(",", ":")).encode()
    return b"TORPOR1 %s %08x\n" % (body, zlib.crc32(body))


class ScriptedGateway:
    def __init__(self, network, backlog_events=1000, store=None, index=0):
        """With a `store`, it keeps its events through restarts, as no released gateway does."""
        self.store, self.kept, self.confirmed = store, [], 0
        self.forgotten = set()  # numbers
        self.recall_lines = 10**9  # that it writes at a time
        self._recall = iter(())
        self.network = network
        self.commands = []
        self.output = bytearray()
        self._backlog_events = backlog_events
        self._boots = 1000 * index  # so that no two gateways' boots are alike
        self._input = b""
        self.mode = {}  # policy and timer; the first firmware tells none
        self.layouts = {}  # by node; it stamps their readings, as no released gateway does
        self.restart()

    def restart(self):
        self._boots += 1
        self.boot = f"{self._boots:016x}" if not self.store else f"{self.store}{self._boots:08x}"
        self._recall = iter(())
        self.now_ms = self.next_seq = 0
        self.totals = dict.fromkeys(TOTALS, 0)
        self.backlog = deque(maxlen=self._backlog_events)
        self.output += b"ESP-ROM:esp32s3-20210327\r\nrst:0x1 (POWERON),boot:0x8\r\n\xff\x00"
        self.event("boot", reset_cause=1, network=self.network, **self.mode)

    def _write(self, content):
        store = {"store": self.store} if self.store else {}
        self.output += line({"boot": self.boot, "now_ms": round(self.now_ms), **store, **content})

    def event(self, kind, **keys):
        self.backlog.append(
            {"event": kind, "seq": self.next_seq, "t_ms": round(self.now_ms), **keys}
        )
        self.next_seq += 1
        if self.store:
            self.backlog[-1]["number"] = len(self.kept)
            self.kept.append((self.boot, self.backlog[-1]))
        self._write(self.backlog[-1])

    def reading(self, node, values=(4100,), delay_ms=100, rssi_dbm=-80, **flags):
        self.totals["received"] += 1
        stamp = {"layout": self.layouts[node]} if node in self.layouts else {}
        self.event(
            "reading",
            node=node,
            sample_ms=round(self.now_ms) - delay_ms,
            values=list(values),
            rssi_dbm=rssi_dbm,
            snr_db=9,
            **{"counter": self.totals["received"]} | stamp | flags,
        )

    def report(self, node, **keys):
        if node in self.layouts:
            self.layouts[node] = (REPORT | keys)["layout"]
        self.event("report", node=node, **REPORT | keys)

    def schedule(self, **keys):
        self.event("schedule", **SCHEDULE | keys)

    def status(self):
        ends = {"first": self.backlog[0]["seq"], "next": self.next_seq, **self.mode}
        if self.store:
            ends |= {"oldest": 0, "end": len(self.kept), "stored": self.confirmed}
        self._write({"event": "status", "network": self.network, "nodes": 0, **ends, **self.totals})

    def _recalled(self, start, end):
        missing = 0
        for boot, event in self.kept[start:]:
            if event["number"] in self.forgotten:
                missing += 1
                continue
            keys = {key: event[key] for key in event if key not in ("event", "seq")}
            keys |= {"thinned": missing, "lost": 0} if missing else {}
            yield {
                "event": "kept",
                "kind": event["event"],
                "of_boot": boot,
                "of_seq": event["seq"],
            } | keys
            missing = 0
            if event["number"] + 1 >= end:
                return

    def take_output(self):
        for content in itertools.islice(self._recall, self.recall_lines):
            self._write(content)
        data, self.output = bytes(self.output), bytearray()
        return data

    def receive(self, data):
        *lines, self._input = (self._input + data).split(b"\n")
        for text in lines:
            body, _, check = text.removeprefix(b"TORPOR1 ").rpartition(b" ")
            if len(text) <= 240 and check == b"%08x" % zlib.crc32(body):
                self._obey(json.loads(body))

    def _obey(self, command):
        self.commands.append(command)
        if command["command"] == "set":
            self.event("queued", node=command["node"], revision=command["revision"])
            return
        if command["command"] == "recall":
            self._recall = self._recalled(command["from"], command["to"])
        if command["command"] == "stored":
            self.confirmed = command["to"]
        if command["command"] in ("expect", "recall", "stored"):
            return
        if command["command"] == "network":
            if self.mode:
                self.mode = {key: command[key] for key in self.mode}
                self.event("network", **self.mode)
            return
        self.status()
        if command["command"] == "replay":
            for event in self.backlog:
                if event["seq"] >= command["seq"]:
                    self._write(event)
