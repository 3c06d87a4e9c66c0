"""The gateway's logic with no radio, and its session files in memory."""

import errno
import io
import json
from collections import Counter
from unittest.mock import patch

from support import reference_protocol as reference
from torpor_gateway.air.airtime_account import AirtimeAccount
from torpor_gateway.air.news import News
from torpor_gateway.air.responder import Responder
from torpor_gateway.host.backlog import Backlog
from torpor_gateway.host.events import describe_event
from torpor_gateway.members import session_files
from torpor_gateway.members.roster import Roster
from torpor_gateway.members.sessions import Sessions
from torpor_gateway.schedule.coordinator import Coordinator

MASTER_KEY = bytes(range(16))
SETTINGS = {
    "master_key": MASTER_KEY,
    "modulation": (7, 125_000),
    "turnaround_us": 8000,
    "mode": reference.WAKE_AWARE | reference.EXPONENTIAL,
    "duty_ppm": 1_000_000,
    "pause_ms": 0,
    "longest_frame_bytes": 255,
    "fleet_nodes": 0,
    "feedback_every": 1,
}


class PowerCut(BaseException):
    pass


class Files:
    """Stands in for BlockFile, and for the filesystem behind it."""

    def __init__(self):
        self.contents = {}
        self.erases = 0
        self.refuses = set()  # of "write" and "remove"
        self.cut_after_bytes = None  # of the next append
        self.room_bytes = 0

    def begin(self, path, pieces, first_entry):
        self._check("write")
        start = b"".join(pieces) + first_entry
        self.erases += 1
        self.contents[path] = self._block = bytearray(start.ljust(4096, b"\xff"))
        self.room_bytes = 4096 - len(start)
        self.append(first_entry)

    def append(self, entry):
        self._check("write")
        assert len(entry) <= self.room_bytes
        written, at = entry[: self.cut_after_bytes], 4096 - self.room_bytes
        self._block[at : at + len(written)] = written
        self.room_bytes -= len(entry)
        if self.cut_after_bytes is not None:
            self.cut_after_bytes = None
            raise PowerCut

    def _check(self, what):
        if what in self.refuses:
            raise OSError(errno.EIO)

    def _remove(self, path):
        self._check("remove")
        del self.contents[path]

    def mounted(self):
        return patch.multiple(
            session_files,
            create=True,
            open=lambda path, _: io.BytesIO(self.contents[path]),
            listdir=lambda _: ["main.py", *(path[1:] for path in self.contents)],
            remove=self._remove,
        )


class Desk:
    """Use it as a context. `orders` holds packed orders by address."""

    def __init__(self, boots=0, **settings):
        self.files, self.orders = Files(), {}
        self.boots, self.stamp = boots, b"a board."
        self._settings = SETTINGS | settings
        self._mount = self.files.mounted()

    def __enter__(self):
        self._mount.start()
        self.restart()
        return self

    def __exit__(self, *_):
        self._mount.stop()

    def restart(self):
        settings, self.boots = self._settings, self.boots + 1
        self.backlog, self.now_ms, self.totals = Backlog(200), 0, Counter()
        roster = Roster(self.backlog.give_up_page)
        boot_id = self.boots.to_bytes(8)
        self.sessions = sessions = Sessions(roster, self.files, self.stamp, boot_id, self.totals)
        sessions.resume()
        self.coordinator = Coordinator(settings, roster, self.backlog, sessions.keep_memo)
        if sessions.memo:
            self.coordinator.resume(sessions.memo)
        news = News(settings, self.coordinator, self.orders.get, AirtimeAccount(settings))
        self.responder = Responder(
            settings, sessions, roster, self.coordinator, news, self.backlog, self.totals
        )

    def hear(self, frame, rssi_dbm=-80, snr_db=5, answered=True):
        answer = self.responder.answer(frame, self.now_ms, rssi_dbm, snr_db)
        self.responder.record(self.now_ms, answered and bool(answer))
        if self.sessions.wants_file(self.now_ms, bool(answer)):
            self.sessions.begin_file()
        return answer

    def join(self, address, fresh=b"12345678"):
        request = reference.join(MASTER_KEY, address, fresh)
        key = reference.device_key(MASTER_KEY, address)
        return reference.session_key(key, self.hear(request), request)

    def wait(self, seconds):
        self.now_ms += round(1000 * seconds)
        while self.coordinator.due_at_ms() <= self.now_ms:
            self.coordinator.step(self.now_ms)

    def events(self, wanted):
        backlog = self.backlog
        described = (
            describe_event(*backlog.get(seq), "")
            for seq in range(backlog.first_seq(), backlog.next_seq)
        )
        return [
            json.loads("{" + members[1:] + "}") for name, members in described if name == wanted
        ]


class Peer:
    """A node that has joined a desk, as the reference protocol has it."""

    def __init__(self, desk, address):
        self.desk, self.address = desk, address
        self.key, self.counter, self.epoch = desk.join(address), 0, 0

    def uplink(self, reading=b"\x07", report=b"", parts=None, asks=True, **options):
        flags, body = asks + 2 * bool(report), report
        if parts is not None:
            flags, body = flags + 4, body + bytes([len(parts)]) + parts
        sender = reference.sender(MASTER_KEY, self.address)
        self.counter += 1
        return reference.uplink(
            self.key, sender, self.counter - 1, body + reading, flags, self.epoch, **options
        )

    def ask(self, signal=(), **content):
        """What the feedback says, or None if there is none."""
        answer = self.desk.hear(self.uplink(**content), *signal)
        news = answer and reference.feedback_in(self.key, self.counter - 1, answer)
        if news and "schedule" in news:
            self.epoch = news["schedule"][0]
        return news

    def enrol(self, weight=1, **content):
        """Until it has the schedule."""
        self.ask(report=reference.report(weight, 0.1, 4), **content)
        self.desk.wait(120)
        return self.ask()
