"""Enters time and charge into the battery's account, the duty bucket and the energy debt, and
learns what each part of a cycle costs. No I/O but the clock."""

from time import time

from torpor_core.radio.duty import refilled_us
from torpor_node.battery.ledger import account
from torpor_node.node import averaged

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.memory.state import State
    from torpor_node.node import Node

_LONGEST_BOOT_US = 10_000_000
_LONGEST_REST_MS = 3_600_000  # which bounds the harm if a user's code sets the clock
_CLOCK_ROUNDING_S = 2


def book(node: "Node", elapsed_ms: int, spent_nc: int, exchange_nc: int) -> None:
    """A stretch of time and the charge spent in it, of which `exchange_nc` on the air."""
    state, settings = node.state, node.settings
    budgeted_nc = spent_nc if state.wake_aware else exchange_nc
    if "watch" in settings:
        spent_nc, budgeted_nc = node.watch.share_out(elapsed_ms, spent_nc, budgeted_nc)
    account(state, settings["battery"], elapsed_ms, spent_nc)
    state.now_ms += elapsed_ms
    state.active_nc += spent_nc
    state.tokens_us = refilled_us(state.tokens_us, elapsed_ms, settings["duty_ppm"])
    state.debt_nc = max(state.debt_nc + budgeted_nc - state.spare_na * elapsed_ms // 1000, 0)


def book_tally(node: "Node") -> None:
    elapsed_ms, spent_nc = (node.port.elapsed_us() + 500) // 1000, node.spent_nc()
    node.port.restart_clock()
    book(node, elapsed_ms, spent_nc, node.exchange_nc)
    node.clear_tally()


def book_wake(node: "Node", away_ms: int) -> None:
    """What a node cannot time: going to sleep, the sleep and the boot, `away_ms` in all.

    That is 0 after a restart, whose boot is longer, and which may have cut any sleep short.
    """
    state, settings = node.state, node.settings
    boot_us = min(node.port.uptime_us, _LONGEST_BOOT_US) + settings["bootloader_us"]
    state.asleep_ms = 0
    if away_ms:
        state.boot_us = averaged(state.boot_us, boot_us)
    spent_nc = boot_us * settings["boot_na"] // 1_000_000 + settings["tail_nc"]
    book(node, max(away_ms, boot_us // 1000), spent_nc, 0)


def with_rest_ms(state: "State", away_ms: int) -> int:
    """The loader may have rested the node after a fault. Waiting readings must not miss that."""
    by_clock_ms = 1000 * (time() - state.clock_zero_s - _CLOCK_ROUNDING_S) - state.now_ms
    return max(away_ms, min(by_clock_ms, away_ms + _LONGEST_REST_MS))


def plan_deep_sleep(node: "Node", due_at_ms: int) -> int:
    """How long to sleep so that the boot ends then."""
    state = node.state
    state.asleep_ms = due_at_ms - state.now_ms
    if "history" in node.settings:
        state.clock_zero_s = time() - state.now_ms // 1000
    return max(state.asleep_ms - (state.boot_us + node.settings["tail_us"]) // 1000, 1)


def tally_try(node: "Node", sensing_us: int, on_air_us: int) -> None:
    """A carrier sense that began at `sensing_us` has just ended, and perhaps a frame begun."""
    state, settings = node.state, node.settings
    node.sensed_us = node.port.elapsed_us()
    sending_nc = on_air_us * state.tx_na // 1_000_000
    node.parts_nc += (node.sensed_us - sensing_us) * settings["rx_na"] // 1_000_000 + sending_nc
    node.exchange_nc = sending_nc + on_air_us * settings["light_sleep_na"] // 1_000_000
    state.tokens_us -= on_air_us


def learn_costs(node: "Node") -> None:
    """From the tally of a periodic cycle that got as far as the radio."""
    state, settings = node.state, node.settings
    work_nc = node.spent_nc() + settings["tail_nc"] - node.exchange_nc
    if "watch" in settings:
        work_nc += node.watch.boots_nc
    state.sense_nc = averaged(state.sense_nc, work_nc - state.senses * settings["carrier_nc"])
    state.lead_us = averaged(state.lead_us, node.sensed_us)
    if node.plain_us:  # or each report would be cause for the next
        state.uplink_us = averaged(state.uplink_us, node.plain_us)
    if node.answer_nc:
        state.feedback_nc = averaged(state.feedback_nc, node.answer_nc)


def expect_costs(node: "Node") -> None:
    """Where the running means start."""
    state, expected = node.state, node.settings["expected_costs"]
    state.boot_us, state.lead_us, state.sense_nc, state.uplink_us, state.feedback_nc = expected[:5]


def empty_bucket(state: "State") -> None:
    """After a restart, which may have come before the last frame was on record."""
    state.tokens_us = 0


def rescale_bucket(state: "State", old_duty_ppm: int, new_duty_ppm: int) -> None:
    """For another band. All bands draw on one bucket, each in proportion to its own limit."""
    state.tokens_us = state.tokens_us * new_duty_ppm // old_duty_ppm


def take_debt(state: "State", owed_nc: int) -> None:
    """The next wait grows by what this charge is worth, unless it has budget to spare."""
    spare_na = max(state.spare_na, 1)
    state.debt_nc += owed_nc
    unpaid_nc = state.debt_nc - spare_na * (state.reading_at_ms - state.now_ms) // 1000
    state.reading_at_ms += max(min(owed_nc, unpaid_nc), 0) * 1000 // spare_na
