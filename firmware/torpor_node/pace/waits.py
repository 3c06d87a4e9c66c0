"""When the next reading is due. No I/O.

The last review set the pace. The duty bucket and the energy debt then stretch any wait that would
break the node's own limits, whatever the schedule says.
"""

from hashlib import sha256
from struct import pack

from torpor_core.radio.duty import refill_wait_ms
from torpor_node.node import LONGEST_SLEEP_MS
from torpor_node.pace.accounts import book_tally, learn_costs
from torpor_node.pace.backoff import is_steady
from torpor_node.pace.demand import break_even_ms
from torpor_node.pace.timer import spread_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.memory.state import State
    from torpor_node.node import Node
    from torpor_node.settings import NodeSettings

_LONGEST_REPAYMENT_MS = 86_400_000


def close_cycle(node: "Node") -> None:
    """Book the cycle, and set a wait that is both legal and affordable."""
    state, settings = node.state, node.settings
    if "watch" in settings and node.is_event:
        book_tally(node)
        return
    wait_ms, is_retry = draw_ms(state, settings, node.port.entropy(4))
    if node.finished_us:
        learn_costs(node)
        if not is_retry:  # the draw runs from the end of this exchange to the next carrier sense
            wait_ms -= (node.port.elapsed_us() - node.finished_us + state.lead_us) // 1000
    book_tally(node)
    repayment_ms = (state.debt_nc - settings["overdraft_nc"]) * 1000 // max(state.spare_na, 1)
    wait_ms = max(
        min(wait_ms, node.most_ms),
        node.least_ms,
        min(repayment_ms, _LONGEST_REPAYMENT_MS),
        legal_wait_ms(state, settings),
    )
    state.reading_at_ms = state.now_ms + min(wait_ms, LONGEST_SLEEP_MS)


def draw_ms(state: "State", settings: "NodeSettings", entropy: bytes) -> "tuple[int, bool]":
    """A wait, and whether it is the short one before another try.

    The key and a count go into the draw, as the hardware generator may repeat itself.
    """
    state.draws += 1
    digest = sha256(settings["key"] + pack("<q", state.draws) + entropy).digest()
    uniform = int.from_bytes(digest[:4], "little") >> 2
    mean_ms, most_ms, is_retry = state.mean_sleep_ms, state.spread_ms, False
    if not is_steady(state):
        from torpor_node.pace.backoff import mean_wait_ms

        mean_ms = mean_wait_ms(state, settings)
        most_ms = most_ms and mean_ms // 5
    elif state.retry_ms and (state.busy_streak or state.retried):
        mean_ms, most_ms, is_retry = state.retry_ms, 0, True
    if most_ms:
        return spread_ms(mean_ms, most_ms, uniform), is_retry
    from torpor_node.pace.timer import exponential_ms

    return exponential_ms(mean_ms, uniform), is_retry


def legal_wait_ms(state: "State", settings: "NodeSettings") -> int:
    """Until the duty limit allows any uplink."""
    missing_us = settings["longest_uplink_us"] - state.tokens_us
    return max(refill_wait_ms(missing_us, settings["duty_ppm"]), settings["pause_ms"])


def deep_sleep_pays(node: "Node", wait_ms: int) -> bool:
    boot_ms, settings = node.state.boot_us // 1000, node.settings
    least_ms = break_even_ms(boot_ms * settings["boot_na"] // 1000, settings["light_sleep_na"])
    return wait_ms > max(least_ms, boot_ms) or node.must_boot
