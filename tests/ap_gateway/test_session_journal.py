"""What keeping sessions costs in flash, and what a restart makes of the files."""

import pytest

from support import reference_protocol as reference
from support.desk import Desk, Peer, PowerCut
from torpor_gateway.members.roster import HAS_SESSION, SOLVING
from torpor_gateway.members.session_files import pack_entry

REPORT = reference.report(1, 0.1, 4)
COUNTER_BYTES, MEMBER_BYTES = 6, 45  # of an entry


@pytest.fixture
def desk():
    with Desk() as desk:
        yield desk


@pytest.fixture
def node(desk):
    node = Peer(desk, 1)
    node.ask()
    return node


def written(desk, action):
    before = desk.files.room_bytes
    action()
    return before - desk.files.room_bytes


def fill_file(desk, life_ms):
    """As if other nodes had filled the newest file in that time."""
    desk.now_ms += life_ms
    desk.files.room_bytes = 100
    desk.sessions.wants_file(desk.now_ms, False)
    desk.sessions.begin_file()


def lease(desk, node):
    """How many uplinks in a row need no entry."""
    sessions = desk.sessions

    def keep():
        member = sessions._roster.get(node.address)
        sessions.keep_counter(member, member.counter + 1)

    entries = (at for at in range(600) if written(desk, keep))
    first = next(entries)
    return next(entries) - first - 1


def test_an_uplink_costs_six_bytes_and_only_news_of_the_node_costs_more(desk, node):
    assert written(desk, node.ask) == COUNTER_BYTES
    assert written(desk, lambda: node.ask(report=REPORT)) == COUNTER_BYTES + MEMBER_BYTES
    node.ask(parts=b"")
    doubt = reference.part(reference.DOUBT)
    assert written(desk, lambda: node.ask(parts=doubt)) == COUNTER_BYTES


def test_serial_numbers_are_reserved_by_the_thousand_and_never_repeat(desk):
    serials = [desk.sessions.take_serial()]
    assert not written(
        desk, lambda: serials.extend(desk.sessions.take_serial() for _ in range(999))
    )
    for _ in range(3):
        desk.restart()
        serials.append(desk.sessions.take_serial())
    assert serials == sorted(set(serials))


def test_the_last_memo_comes_back_after_a_restart(desk):
    sessions = desk.sessions
    sessions.keep_memo(b"first")
    sessions.keep_memo(b"second")
    sessions.memo = b""
    sessions.resume()
    assert sessions.memo == b"second"


@pytest.mark.parametrize(
    ("lives_ms", "covered"),
    [
        ([30_000] * 3, 0),
        ([1], 1),
        ([29_999] * 3, 7),
        ([1000] * 10, 255),
        ([1000] * 3 + [90_000], 7),
        ([1000] * 3 + [90_001], 3),
        ([100_000, 1000], 1),
    ],
)
def test_entries_cover_more_counters_while_files_fill_in_under_30_s(desk, node, lives_ms, covered):
    for life_ms in lives_ms:
        fill_file(desk, life_ms)
    assert lease(desk, node) == covered


@pytest.mark.parametrize(("joins", "covered"), [(15, 1), (16, 0)])
def test_a_file_that_newcomers_filled_brings_no_lease(desk, node, joins, covered):
    fill_file(desk, 60_000)
    for _ in range(joins):
        desk.sessions.keep_session(desk.sessions._roster.get(1))
    fill_file(desk, 1000)
    assert lease(desk, node) == covered


@pytest.mark.parametrize("new_file", [False, True], ids=["in the journal", "in the slice"])
def test_a_restart_refuses_the_counters_that_a_lease_covered_and_no_more(desk, node, new_file):
    for _ in range(3):
        fill_file(desk, 1000)
    assert written(desk, lambda: node.ask(report=REPORT)) == COUNTER_BYTES
    if new_file:
        fill_file(desk, 60_000)
    covered = [node.uplink(asks=False) for _ in range(7)]
    for frame in covered:
        assert not written(desk, lambda frame=frame: desk.hear(frame))
    desk.restart()
    for frame in covered:
        desk.hear(frame)
    assert not desk.totals["received"]
    assert written(desk, node.ask) == COUNTER_BYTES and desk.totals["received"] == 1


def test_a_later_entry_replaces_the_lease_in_a_slice(desk, node):
    fill_file(desk, 1000)
    node.ask()
    fill_file(desk, 100_000)
    node.ask(), node.ask()
    desk.restart()
    assert node.ask() == {}


def test_a_long_jump_under_a_lease_is_not_taken_for_a_short_one(desk, node):
    for _ in range(3):
        fill_file(desk, 1000)
    node.counter += 0xFFFC
    frame = node.uplink()
    assert desk.hear(frame)[0] == reference.FEEDBACK
    desk.restart()
    desk.hear(frame)
    assert not desk.totals["received"]


def test_a_restart_forgets_what_only_held_in_the_last_boot(desk, node):
    member = desk.sessions._roster.get(1)
    member.flags |= SOLVING
    desk.sessions.update(member, True)
    desk.restart()
    member = desk.sessions._roster.get(1)
    assert (member.flags, member.heard_s) == (HAS_SESSION, 0)
    assert sum(map(bool, desk.sessions._roster.table.pages)) == 1, "nor do blank records take heap"


@pytest.mark.parametrize(
    ("room_bytes", "at_leisure", "wanted"),
    [(300, True, False), (299, True, True), (150, False, False), (149, False, True)],
)
def test_a_new_file_is_begun_sooner_at_leisure(desk, room_bytes, at_leisure, wanted):
    desk.files.room_bytes = room_bytes
    assert desk.sessions.wants_file(10**7, at_leisure) == wanted


@pytest.mark.parametrize(("room_bytes", "erases"), [(6, 0), (5, 1)])
def test_an_entry_at_the_very_end_of_a_file_is_kept(desk, node, room_bytes, erases):
    files, sessions = desk.files, desk.sessions
    while (files.room_bytes - room_bytes) % COUNTER_BYTES:
        sessions.keep_memo(b"")  # 17 bytes
    before, member = files.erases, sessions._roster.get(1)
    for _ in range((files.room_bytes - room_bytes) // COUNTER_BYTES + 1):
        sessions.keep_counter(member, member.counter + 1)
    assert files.erases - before == erases
    desk.restart()
    assert desk.sessions._roster.get(1).counter == member.counter


def test_flash_that_failed_is_left_alone_for_an_hour(desk, node):
    fill_file(desk, 5_000_000)
    desk.files.refuses = {"write"}
    assert node.ask() == node.ask() == {}
    assert desk.totals["faults"] == 1
    assert not desk.sessions.wants_file(desk.now_ms + 3_599_999, True)
    assert desk.sessions.wants_file(desk.now_ms + 3_600_000, True)


def test_sessions_that_had_to_end_get_a_new_gateway_id_and_end_only_once(desk, node):
    old_id = desk.sessions.gateway_id
    desk.files.refuses = {"write", "remove"}
    assert node.ask() is None and desk.sessions.gateway_id != old_id
    node = Peer(desk, 1)
    desk.now_ms += 3_600_000
    assert node.ask() == node.ask() == {} and desk.totals["faults"] == 2


def test_foreign_files_are_cleared_away_so_that_the_next_restart_keeps_sessions(desk):
    for address in (1, 40, 80):
        Peer(desk, address).ask()
        desk.restart()
    desk.stamp = b"another."
    desk.restart()
    node = Peer(desk, 1)
    node.ask()
    desk.restart()
    assert node.ask() == {} and list(desk.files.contents) == ["/sessions_0"]


def test_there_is_a_file_for_each_36_addresses_in_use(desk):
    nodes = [Peer(desk, address) for address in (35, 72, 107, 1000)]
    for node in nodes:
        node.ask()
    for _ in range(6):
        desk.restart()
    assert desk.files.contents.keys() == {"/sessions_0", "/sessions_2", "/sessions_27"}
    assert [node.ask() for node in nodes] == [{}] * 4


def test_a_new_file_that_a_power_cut_left_empty_is_ignored(desk, node):
    desk.files.contents["/sessions_5"] = b""
    desk.restart()
    assert node.ask() == {}


@pytest.mark.parametrize("cut_after_bytes", [1, 5, 20, 44])
def test_a_torn_last_entry_costs_no_other_node_its_session(desk, node, cut_after_bytes):
    newcomer = Peer(desk, 2)
    desk.files.cut_after_bytes = cut_after_bytes
    with pytest.raises(PowerCut):
        newcomer.ask()
    desk.restart()
    assert node.ask() == {}


@pytest.mark.parametrize(
    ("damage", "survives"),
    [
        (b"\1" * MEMBER_BYTES, True),
        (b"\1" * (MEMBER_BYTES + 1), False),
        (b"\1" + pack_entry(1, b"\7\0"), False),
    ],
    ids=["one entry", "more than one", "before a whole entry"],
)
def test_damage_that_no_power_cut_explains_ends_the_sessions(desk, node, damage, survives):
    desk.files.append(damage)
    desk.restart()
    assert (node.ask() == {}) == survives
