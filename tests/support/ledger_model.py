"""The real ledger on the testbed's battery, with no radio and no interpreter: quick to run."""

import math
from dataclasses import dataclass, field
from random import Random

from torpor.boards import Figures
from torpor.fleet import parse_fleet
from torpor.fleet.chemistry import battery_settings
from torpor.testbed.parts.battery import Battery
from torpor_node.battery import gauge, ledger
from torpor_node.battery.fields import LedgerState

WAKE_C = 0.035
AWAKE_A = 0.045
REST_S = 3600


def make_node(battery="25 mAh", lifetime="10 days", **extra):
    lines = "".join(f'{key} = "{value}"\n' for key, value in extra.items())
    return parse_fleet(
        '[network]\nregion = "EU868"\n[gateway]\nboard = "heltec-v3"\n'
        f'[[node]]\nname = "n"\nboard = "heltec-v3"\nbattery = "{battery}"\n'
        f'lifetime = "{lifetime}"\n{lines}'
    ).nodes[0]


def dearer_board(node, factor):
    board = node.board.with_figures(sleep_current_a=node.sleep_current_a)
    currents = (name for name in Figures.model_fields if name.endswith("_current_a"))
    return board.with_figures(**{name: getattr(board.figures, name) * factor for name in currents})


def fresh_state(node, closed_loop=True):
    settings = battery_settings(node, closed_loop)
    state = LedgerState()
    state.lifetime_s = round(node.lifetime_s)
    ledger.new_battery(state, settings)
    return state, settings


@dataclass
class Outcome:
    life: float = 0.0  # until the last working wake, over the target
    unspent: float = 0.0  # share of the battery on the target date
    readings: int = 0  # until the target
    staleness: float = 0.0  # the wait over the plan's, averaged over the time until the target
    paces: list = field(default_factory=list)  # spare current over the plan's, until the target


def cold_start(celsius):
    """For the first quarter of the target."""
    return lambda part: celsius if part < 0.25 else 20


def seasons(years, coldest_at):
    """From -10 °C to 25 °C."""
    return lambda part: 7.5 - 17.5 * math.cos(2 * math.pi * (part * years - coldest_at))


def run_down(
    node,
    seed,
    dearer=1.0,
    closed_loop=True,
    share=1.0,
    curve_v=None,
    adc_gain=None,
    metered=False,
    weather=None,
    panel_fails_at=math.inf,
):
    """`dearer` is the true current over the board file's. `weather` gives the temperature for a
    part of the target, and `panel_fails_at` is such a part. Stops at 1.5 times the target."""
    rng = Random(seed)
    battery = Battery(node, rng)
    battery.curve_v = curve_v or battery.curve_v
    battery.adc_gain = adc_gain or battery.adc_gain
    battery.replace(0, 0, share)
    state, settings = fresh_state(node, closed_loop)
    planned_na = spare_na = ledger.spare_current_na(state, settings)
    outcome, now_s, drawn_c, wakes, rests, review_s = Outcome(), 0.0, 0.0, 0, 0, 0.0
    while now_s < 1.5 * node.lifetime_s and battery.remaining_c(drawn_c, now_s) > 0:
        part = now_s / node.lifetime_s
        battery.temperature_c = weather(part) if weather else 20
        battery.harvest_a *= part < panel_fails_at
        reading_mv = round(1000 * battery.voltage_v(drawn_c, now_s, AWAKE_A))
        rests = rests + 1 if ledger.must_rest(state, settings, reading_mv) else 0
        if rests == 3 and not battery.harvest_a:
            break
        wakes += 1
        if metered and wakes == 20:
            meter_mv = round(1000 * battery.terminal_v(drawn_c, now_s, 0))
            gauge.take_meter_reading(state, meter_mv)
        if now_s >= review_s and not rests:
            ledger.correct_by_voltage(state, settings)
            spare_na = ledger.spare_current_na(state, settings)
            review_s = now_s + min(32e9 * WAKE_C / spare_na, node.lifetime_s / 64)
            if part < 1:
                outcome.paces.append(spare_na / planned_na)
        if not rests:
            outcome.life = part
        if part < 1:
            outcome.unspent = battery.remaining_c(drawn_c, now_s) / node.battery_c
            outcome.readings += not rests
        sleep_s = REST_S if state.resting else rng.expovariate(spare_na / 1e9 / WAKE_C)
        ledger.account(state, settings, round(sleep_s * 1000), round(WAKE_C * 1e9))
        if part < 1:
            outcome.staleness += min(sleep_s / node.lifetime_s, 1 - part) * planned_na / spare_na
        now_s += sleep_s
        drawn_c += dearer * (WAKE_C + node.sleep_current_a * sleep_s)
    return outcome
