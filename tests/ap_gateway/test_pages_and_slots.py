"""The gateway's stores of fixed size, when they are full."""

import io

import pytest

from support.modules import load
from torpor_gateway.host.backlog import Backlog
from torpor_gateway.members.roster import Offers
from torpor_gateway.members.table import Table


def body(seq):
    return bytes([seq]) * 121  # with its header, a quarter of a page


def filled(pages, events):
    backlog = Backlog(pages)
    for seq in range(events):
        backlog.add(seq, seq, body(seq))
    return backlog


def kept(backlog):
    seqs = range(backlog.first_seq(), backlog.next_seq)
    assert [backlog.get(seq) for seq in seqs] == [(seq, seq, body(seq)) for seq in seqs]
    return seqs


@pytest.mark.parametrize(
    ("pages", "events", "first"), [(10, 40, 0), (10, 41, 4), (10, 100, 60), (-3, 32, 0), (0, 33, 4)]
)
def test_a_full_backlog_drops_its_oldest_page_and_has_at_least_eight(pages, events, first):
    assert kept(filled(pages, events)) == range(first, events)


def test_the_backlog_gives_up_unused_pages_then_its_oldest_but_keeps_eight():
    backlog = filled(11, 40)
    for first in (0, 4, 8, 8):
        assert backlog.give_up_page() == bytes(512)
        assert kept(backlog) == range(first, 40)


@pytest.mark.parametrize("time_ms", [2**32 - 1, 2**32 + 1, 25 * 365 * 86_400_000])
def test_an_events_time_does_not_wrap_in_25_years(time_ms):
    backlog = Backlog(8)
    backlog.add(1, time_ms, b"")
    assert backlog.get(0) == (1, time_ms, b"")


def test_a_table_has_no_more_pages_than_its_addresses_need():
    table = Table(41, lambda: bytearray(512))
    for address in range(1001):
        table.put(address, bytes(41))
    assert all(table.pages)


def test_an_offer_in_a_reused_slot_starts_its_own_count():
    offers = Offers()
    for _ in range(300):
        offers.put(1, bytes(16))
    assert offers.unused(1) == 255
    for address in range(2, 66):
        offers.put(address, bytes([address]) * 16)
    offers.drop(1)
    assert offers.get(1) is None and offers.unused(65) == 1
    assert all(offers.get(address) == bytes([address]) * 16 for address in range(2, 66))


def test_an_offer_that_was_taken_up_passes_to_no_other_address():
    offers = Offers()
    offers.put(5, bytes(16))
    offers.drop(5)
    assert not any(offers.get(address) for address in range(1, 1001))


class Ring:
    """A flash of four blocks, of which the test chooses the one for the next file."""

    def __init__(self):
        self.blocks, self.chosen = [bytearray(4096) for _ in range(4)], 0

    def open(self, _, mode):
        file = io.BytesIO(self.blocks[self.chosen] if mode == "rb" else b"")
        file.close = lambda: self.blocks.__setitem__(self.chosen, bytearray(file.getvalue()))
        return file

    def ioctl(self, *_):
        return len(self.blocks)

    def readblocks(self, block, into, offset):
        self.reads.append(block)
        into[:] = self.blocks[block][offset : offset + len(into)]

    def writeblocks(self, block, content, offset):
        self.blocks[block][offset : offset + len(content)] = content


def test_a_new_file_is_sought_in_the_next_block_first_and_found_in_any():
    flash = Ring()
    module = load("torpor_gateway.members.block_file", esp32={"Partition": lambda _: flash})
    module.open = flash.open
    file, last = module.BlockFile(), 0
    assert file.room_bytes == 0
    for turn, block in enumerate((0, 3, 3, 0, 2)):
        flash.chosen, flash.reads = block, []
        file.begin("/file", [b"head%d" % turn], b"one")
        assert flash.blocks[block].startswith(b"head%doneone\xff" % turn)
        assert flash.reads[0] == (last + 1) % 4
        last = block
