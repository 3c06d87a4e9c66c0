"""The gateway's logic with no radio, and its flash in memory."""

import errno
import io
import json
import zlib
from collections import Counter
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from support import reference_protocol as reference
from torpor_gateway.air.airtime_account import AirtimeAccount
from torpor_gateway.air.news import News
from torpor_gateway.air.responder import Responder
from torpor_gateway.host.backlog import Backlog
from torpor_gateway.host.conversation import Conversation
from torpor_gateway.members import block_file, session_files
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


class NorFlash:
    """The spare flash. `cut_at` is the number of the write in which the power goes."""

    def __init__(self, blocks=64, block_bytes=4096):
        self.blocks, self.block_bytes = blocks, block_bytes
        self.content = bytearray(b"\xff" * blocks * block_bytes)
        self.erases, self.writes = Counter(), 0
        self.cut_at, self.done_share, self.works = None, 0.5, True

    def read(self, address, size):
        return bytes(self.content[address : address + size])

    def write(self, address, content):
        old = self.read(address, len(content))
        self._put(address, (int.from_bytes(old) & int.from_bytes(content)).to_bytes(len(old)))

    def erase(self, address):
        assert not address % self.block_bytes
        self._put(address, b"\xff" * self.block_bytes)
        self.erases[address // self.block_bytes] += 1

    def _put(self, address, content):
        if not self.works:
            raise OSError(errno.EIO)
        self.writes += 1
        is_cut = self.writes == self.cut_at
        content = content[: int(self.done_share * len(content))] if is_cut else content
        self.content[address : address + len(content)] = content
        if is_cut:
            raise PowerCut


class Files:
    """A filesystem of one-block files, and its partition. A file's content is its block, so
    putting anything else into `contents` is like copying a file onto the board."""

    def __init__(self):
        self.contents = {}
        self.blocks = [bytearray(4096) for _ in range(80)]
        self.erases = 0
        self.refuses = set()  # of "write" and "remove"
        self.cut_after_bytes = None  # of the next raw write

    def ioctl(self, *_):
        return len(self.blocks)

    def readblocks(self, block, into, offset):
        into[:] = self.blocks[block][offset : offset + len(into)]

    def writeblocks(self, block, content, offset):
        self._check("write")
        for at, byte in enumerate(content[: self.cut_after_bytes], offset):
            self.blocks[block][at] &= byte
        if self.cut_after_bytes is not None:
            self.cut_after_bytes = None
            raise PowerCut

    def _open(self, path, mode):
        return io.BytesIO(self.contents[path]) if mode == "rb" else self._new_file(path)

    @contextmanager
    def _new_file(self, path):
        self._check("write")
        yield (file := io.BytesIO())
        self.erases += 1
        turn = self.erases % len(self.blocks)
        used = list(map(id, self.contents.values()))
        block = next(b for b in self.blocks[turn:] + self.blocks if id(b) not in used)
        block[:] = file.getvalue()
        self.contents[path] = block

    def _check(self, what):
        if what in self.refuses:
            raise OSError(errno.EIO)

    def _remove(self, path):
        self._check("remove")
        del self.contents[path]

    def mounted(self):
        """Close it to unmount."""
        stack = ExitStack()
        names = {
            "open": self._open,
            "listdir": lambda _: ["main.py", *(path[1:] for path in self.contents)],
            "remove": self._remove,
        }
        for module in (session_files, block_file):
            stack.enter_context(patch.multiple(module, create=True, **names))
        return stack


class Host:
    """Talks to a backlog as a collector does."""

    def __init__(self, backlog, commands=None):
        self.conversation = Conversation(backlog, lambda: "", commands or {})

    def lines(self, most=None):
        """Until the gateway has no more to say."""
        found = []
        while self.conversation.due_at_ms() == 0 and len(found) != most:
            if line := self.conversation.next_line(0):
                found.append(json.loads(line[8:-9]))
        return found

    def tell(self, command, **keys):
        text = json.dumps({"command": command, **keys}).encode()
        self.conversation.hear(b"TORPOR1 %s %08x\n" % (text, zlib.crc32(text)), 0)

    def status(self):
        self.tell("status")
        return self.lines(1)[0]

    def recall(self, start=0):
        """All that is kept from there on."""
        status = self.status()
        self.tell("recall", store=status["store"], to=status["end"], **{"from": start})
        return [line for line in self.lines() if line["event"] == "kept"]


def logged(backlog, wanted):
    """The own keys of this boot's events of one kind."""
    host, common = Host(backlog), ("event", "boot", "now_ms", "seq", "t_ms", "store", "number")
    host.tell("replay", seq=0)
    return [
        {key: value for key, value in line.items() if key not in common}
        for line in host.lines()
        if line["event"] == wanted
    ]


class Desk:
    """Use it as a context. `orders` holds packed orders by address."""

    def __init__(self, boots=0, **settings):
        self.files, self.flash, self.orders = Files(), NorFlash(), {}
        self.boots, self.stamp = boots, b"a board."
        self._settings = SETTINGS | settings

    def __enter__(self):
        self._mount = self.files.mounted()
        self.restart()
        return self

    def __exit__(self, *_):
        self._mount.close()

    def restart(self):
        settings, self.boots = self._settings, self.boots + 1
        roster, boot_id, file = Roster(), self.boots.to_bytes(8), block_file.BlockFile(self.files)
        self.now_ms, self.totals = 0, Counter()
        self.backlog = backlog = Backlog(200, self.flash, boot_id=boot_id)
        self.sessions = sessions = Sessions(roster, file, self.stamp, boot_id, self.totals)
        sessions.resume(backlog.last_base, backlog.base)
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
        return logged(self.backlog, wanted)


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
