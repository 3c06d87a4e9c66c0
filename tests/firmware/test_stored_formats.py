"""What version 1 leaves in a device's flash must load in every later version."""

import struct
import zlib

import pytest

from support import reference_protocol as reference
from torpor_core.maths.fixed import ONE
from torpor_core.storage import flash_store
from torpor_core.wire.messages import unpack_order
from torpor_gateway.host.backlog import Backlog
from torpor_gateway.members.orders import Orders
from torpor_node.memory.checkpoint import load_checkpoint, save_checkpoint
from torpor_node.memory.state import State

ORDER = bytes.fromhex("0002 00015180 00 07") + reference.real(4)
CHECKPOINT = {
    "generation": 1_800_000_000,
    "remaining_nc": 9 * 10**12,
    "age_ms": 10**10,
    "resting": 0,
    "voltages": 4100 << 17 | 1 << 16 | 30_000,
    "correction_nc": -5,
    "priced_nc": 6,
    "cold_starts": 7,
    "restart_streak": 1,
    "faults": 9,
    "last_fault": 2,
}


def stored(version, content):
    record = bytes((version,)) + content
    return record + struct.pack("<I", zlib.crc32(record))


@pytest.fixture
def flash(tmp_path, monkeypatch):
    def open_in_folder(path, mode):
        return (tmp_path / path.removeprefix("/")).open(mode)

    monkeypatch.setattr(flash_store, "open", open_in_folder, raising=False)
    return tmp_path


def test_a_checkpoint_loads_from_its_second_copy_if_the_first_is_damaged(flash):
    record = stored(1, ORDER + struct.pack("<11q", *CHECKPOINT.values()))
    (flash / "state_node.a").write_bytes(record[:-1])
    (flash / "state_node.b").write_bytes(record)
    state = State(b"")
    assert load_checkpoint(state)
    same = {name: CHECKPOINT[name] for name in CHECKPOINT.keys() - {"voltages", "correction_nc"}}
    unpacked = {"mean_eighth_mv": 30_000, "latched": 1, "peak_mv": 4100, "order": ORDER}
    assert vars(state).items() >= (same | unpacked).items()
    save_checkpoint(state)
    again = State(b"")
    assert load_checkpoint(again) and vars(again).items() >= (same | unpacked).items()


def test_a_checkpoint_may_lack_fields_and_have_unknown_ones(flash):
    def field(name, packed):
        return struct.pack("<IB", zlib.crc32(name.encode()), len(packed)) + packed

    content = field("of_a_later_version", b"abc") + field("age_ms", b"\x01\x02")
    (flash / "state_node.a").write_bytes(stored(2, content + field("order", ORDER + b"more")))
    state = State(b"")
    assert load_checkpoint(state)
    assert (state.age_ms, state.order, state.faults) == (0x201, ORDER, 0)


def test_a_gateways_orders_load(flash):
    (flash / "state_orders0.a").write_bytes(stored(1, b"\x00\x05" + ORDER + b"\x00\x3f" + ORDER))
    (flash / "state_orders15.b").write_bytes(stored(1, b"\x03\xe8" + ORDER))
    orders = Orders(Backlog(4))
    assert [address for address in range(1001) if orders.get(address)] == [5, 63, 1000]
    assert vars(unpack_order(orders.get(1000))) == {
        "revision": 2,
        "weight": 4 * ONE,
        "lifetime_s": 86_400,
        "retired": 0,
        "battery": 7,
    }


def test_saving_an_order_keeps_the_others_in_its_file(flash):
    (flash / "state_orders4.a").write_bytes(stored(1, b"\x01\x20" + ORDER))
    orders = Orders(Backlog(4))
    numbers = {"revision": 2, "weight_ppm": 4_000_000, "lifetime_s": 86_400, "battery": 7}
    orders.take({"node": 300, **numbers}, 0)
    assert orders.save(0) and not orders.unsaved
    expected = stored(2, b"\x01\x20" + ORDER + bytes(2) + b"\x01\x2c" + ORDER + bytes(2))
    assert (flash / "state_orders4.a").read_bytes() == expected
