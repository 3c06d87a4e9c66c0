"""A page's readings. Each is a record: sizes.RECORD_FORMAT, and then the packed values. No I/O."""

from struct import unpack_from

from torpor_core.wire.late import URGENT
from torpor_node.history.sizes import RECORD_HEAD_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node

    # Run, session and layout; then an anchor's counter plus one, or 0, and its ticks.
    Origin = tuple[int, int, int, int, int]

OPEN = -1  # the serial number of the page in RTC memory


class Page:
    def __init__(self, serial: int, origin: "Origin", content: bytes, waiting: int) -> None:
        """`waiting` has a bit for each record that no gateway has confirmed."""
        self.serial, self.origin, self.waiting = serial, origin, waiting
        self.records: "list[bytes]" = []
        start = 0
        while start < len(content):
            end = start + RECORD_HEAD_BYTES + (content[start] >> 2) + 1
            self.records.append(content[start:end])
            start = end

    def waiting_records(self) -> "list[bytes]":
        return [record for place, record in enumerate(self.records) if self.waiting >> place & 1]


def open_page(node: "Node") -> Page:
    state = node.state
    origin = (
        state.run_tag,
        state.session_tag,
        node.settings["layout"],
        state.anchor_counter,
        state.anchor_ticks,
    )
    return Page(OPEN, origin, state.page[: state.page_bytes], -1)


def set_open_page(node: "Node", records: "list[bytes]") -> None:
    state = node.state
    state.page = b"".join(records)
    state.page_bytes = len(state.page)


def counter_of(record: bytes) -> int:
    counter: int = unpack_from("<I", record, 1)[0]
    return counter


def thinned(records: "list[bytes]", most_bytes: int) -> "list[bytes]":
    """Every other one goes until the rest fit. Contacts' changes are spared the first time."""
    spared = URGENT
    while sum([len(record) for record in records]) > most_bytes:
        records = [each for place, each in enumerate(records) if not place & 1 or each[0] & spared]
        spared = 0
    return records
