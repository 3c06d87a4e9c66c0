"""One cycle: look at the battery, take a reading, send it, and choose when the next is due."""

from torpor_core.wire.modes import CONTENDED
from torpor_core.wire.readings import pack_values
from torpor_node.battery.ledger import must_rest
from torpor_node.history.keeping import forget_reading, keep_reading, make_room
from torpor_node.link.fields import keeps_readings, needs_session, should_try_other
from torpor_node.link.uplink import prepare_uplink, send_uplink
from torpor_node.pace.waits import close_cycle
from torpor_node.sensors.reading import take_sample

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.node import Node

_REST_MS = 3_600_000  # between looks at a flat battery


def run_cycle(node: "Node") -> None:
    state, settings = node.state, node.settings
    node.start_cycle()
    if "watch" in settings:
        node.watch.begin_cycle()
    try:
        was_resting = state.resting
        if must_rest(state, settings["battery"], node.board.battery_mv()):
            node.least_ms = was_resting and _REST_MS  # one bad voltage costs only this reading
        else:
            if "gateways" in settings and should_try_other(state) and not node.is_event:
                from torpor_node.link.gateways import try_other_gateway

                try_other_gateway(node)
            elif needs_session(state):
                from torpor_node.link.joining import join

                join(node)
            else:
                _send_reading(node)
            if state.now_ms >= min(state.review_at_ms, state.save_at_ms):
                from torpor_node.chores import do_chores

                do_chores(node)
    except Exception as error:
        from torpor_node.restart import recover

        recover(node, error)
    close_cycle(node)
    if "watch" in settings:
        node.watch.end_cycle()


def _send_reading(node: "Node") -> None:
    state, settings = node.state, node.settings
    keeps = "history" in settings and keeps_readings(state)
    if "history" in settings and keeps:
        make_room(node)
    flags, preface = prepare_uplink(node)  # first, so that the reading does not age meanwhile
    sampled_us = node.port.elapsed_us()
    reading = pack_values(take_sample(node))
    if "history" in settings and keeps:
        keep_reading(node, reading, sampled_us)
    was_sent = send_uplink(node, flags, preface + reading, sampled_us)
    if "history" in settings and node.kept_ticks and not was_sent and state.mode & CONTENDED:
        forget_reading(node)  # most tries find such a channel busy, and the next comes soon
