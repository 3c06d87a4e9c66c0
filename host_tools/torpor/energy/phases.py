"""Finds the boot, the uplink and the feedback in a Torpor node's wakes."""

from copy import copy
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from torpor.boards.radio_timing import waking_time_s
from torpor.energy.analysis import Analysis
from torpor.energy.shapes import Shape, shapes_within
from torpor.energy.slices import Span
from torpor.energy.trace import Floats
from torpor.fleet.costs import WINDOW_S, airtime_s, feedback_span_s, node_costs
from torpor.fleet.model import Fleet, Node
from torpor.sensors import sensor_costs
from torpor_core.radio.airtime import PREAMBLE_SYMBOLS, symbol_time_us
from torpor_core.wire.sizes import FEEDBACK_BYTES, UPLINK_OVERHEAD_BYTES

_MOST_WAKES = 2000
_LONGEST_WAKE_S = 30
_MOST_EXTRA_BYTES = 64  # over an ordinary uplink, for a report
_SHORTEST_BOOT_S = 0.025
_BINS_AN_UPLINK = 100
_RIPPLE = 0.08  # between neighbouring bins of one plateau, and the next on top
_RIPPLE_A = 0.3e-3
_HUNGRIEST_RECEIVER = 1.6  # of the board file's figure
_WINDING_DOWN_S = 0.012  # from the end of listening until sleep, roughly
_LONGEST_WINDING_DOWN_S = 0.04
_WAKE_PIN, _EXCHANGE_PIN = 1, 2


@dataclass(frozen=True, slots=True)
class Uplink:
    airtime_s: float
    unanswered: bool  # it listened until its window closed
    lingered: bool  # the wake went on for longer than an ordinary one does
    sending_a: float  # these two are levels of the whole board's current
    listening_a: float | None  # None if it asked for no feedback


@dataclass(frozen=True, slots=True)
class Phases:
    span: Span
    rest_before: Span
    booted: bool
    marked_boot: tuple[float, float] | None  # seconds and coulombs, if a phase pin shows its end
    uplink: Uplink | None  # None if the channel was busy
    last_a: float  # the level at its end, where the processor alone is at work
    # Its code is loaded, as the node has listened since it last booted. None if that is unclear.
    has_receiver: bool | None


class _Plateau(NamedTuple):
    start_s: float
    end_s: float
    level_a: float


def _rise_s(shape: Shape, pin: int) -> float | None:
    """When an input first goes high, if it starts low; an open one may be high throughout."""
    if shape.pins is None or not (first := int(np.argmax(shape.pins & pin))):
        return None
    return float(shape.time_s[first])


class _Dissector:
    """An uplink is a plateau as long as a frame. It need not be high: the processor may doze
    through it, and the transmitter may be turned down."""

    def __init__(self, analysis: Analysis, fleet: Fleet, node: Node) -> None:
        network, board, costs = fleet.network, node.board, node_costs(fleet, node)
        ordinary = UPLINK_OVERHEAD_BYTES + sum(sensor.typical_bytes for sensor in node.sensors)
        lengths = range(UPLINK_OVERHEAD_BYTES, min(ordinary + _MOST_EXTRA_BYTES, 255) + 1)
        self._airtimes_s: Floats = np.unique([airtime_s(network, length) for length in lengths])
        self._feedback_s = airtime_s(network, FEEDBACK_BYTES)
        self._answered_s = feedback_span_s(fleet)
        symbol_s = symbol_time_us(network.spreading_factor, network.bandwidth_hz) / 1e6
        self._unanswered_s = WINDOW_S + network.energy_sense_s + PREAMBLE_SYMBOLS * symbol_s
        # Lengths that the instrument cannot tell from the ordinary one count as that.
        apart_s = np.abs(self._airtimes_s - costs.uplink_s)
        self._airtimes_s = self._airtimes_s[(apart_s == 0) | (apart_s > 2.5 * analysis.period_s)]
        self._period_s = analysis.period_s
        self._bin_s = max(costs.uplink_s / _BINS_AN_UPLINK, analysis.period_s)
        self._waking_s = waking_time_s(board) if board.mcu.light_sleep else 0.0
        self._receiver_a = board.waiting_current_a + board.figures.rx_current_a
        self._least_sending_a = board.waiting_current_a / 2 + board.figures.rx_current_a
        # Time awake, since a wait for a sensor may vary by more than a boot takes.
        self._dozing_a = board.figures.awake_current_a / 3
        dozed_s = sensor_costs(node.sensors).light_sleep_s * board.mcu.light_sleep
        self._longest_light_lead_s = 1.3 * (costs.work_s - dozed_s) + _SHORTEST_BOOT_S
        self._floors = analysis.floors
        self._pins = len(node.phase_pins)
        self._has_listened: bool | None = None
        self._sending_a = 0.0  # of the last uplink that was followed by listening

    def dissect(self, span: Span, rest_before: Span, shape: Shape) -> Phases:
        """Each wake in turn."""
        edges_s, means_a = self._binned(shape)
        sending = self._find_uplink(shape, self._plateaus(edges_s, means_a))
        start_s = span.start_s
        leading = edges_s[1:] <= (sending.start_s if sending else span.end_s)
        lead_s = float(np.diff(edges_s)[leading & (means_a > self._dozing_a)].sum())
        after_a_nap = self._floors and self._floors.is_light(rest_before)
        booted = lead_s > self._longest_light_lead_s and not after_a_nap
        marked_boot = uplink = None
        if booted and self._pins and (running_s := _rise_s(shape, _WAKE_PIN)):
            marked_boot = running_s - start_s, float(shape.charge_between(start_s, running_s))
        if sending:
            length_s, listening_a = self._airtime_s(sending), None
            sent_s = sending.start_s + length_s
            if (tail_s := span.end_s - sent_s) > self._feedback_s:
                after = (edges_s[:-1] > sent_s) & (edges_s[1:] < sent_s + self._answered_s)
                listening_a = float(np.median(means_a[after])) if after.any() else None
            idle_s = tail_s - bool(listening_a) * self._answered_s - 2 * self._period_s
            lingered = idle_s > _LONGEST_WINDING_DOWN_S * 3 / 4
            unanswered = self._is_unanswered(tail_s)
            uplink = Uplink(length_s, unanswered, lingered, sending.level_a, listening_a)
        end_s = span.end_s - 2 * self._period_s
        last_a = float(shape.charge_between(end_s - 2e-3, end_s)) / 2e-3
        self._has_listened = has_receiver = False if booted else self._has_listened
        if uplink and uplink.listening_a:
            self._has_listened, self._sending_a = True, uplink.sending_a
        elif not uplink or abs(uplink.sending_a - self._sending_a) > _RIPPLE * self._sending_a:
            # Other work may have hidden an exchange, or have passed for an uplink.
            self._has_listened = has_receiver or None
        return Phases(span, rest_before, booted, marked_boot, uplink, last_a, has_receiver)

    def _is_unanswered(self, tail_s: float) -> bool:
        if abs(self._unanswered_s - self._answered_s) < _WINDING_DOWN_S + self._period_s:
            return False  # the two cannot be told apart, and cost nearly the same
        listened_s = tail_s - _WINDING_DOWN_S - self._period_s
        endings_s = 0.0, self._answered_s, self._unanswered_s
        return min(endings_s, key=lambda end_s: abs(end_s - listened_s)) == self._unanswered_s

    def _binned(self, shape: Shape) -> tuple[Floats, Floats]:
        """Edges and means. A sampled trace keeps its own edges, so as not to be blurred twice."""
        if self._period_s:
            edges_s = np.unique(shape.time_s[:: round(self._bin_s / self._period_s)])
        else:
            edges_s = np.arange(shape.time_s[0], shape.time_s[-1], self._bin_s)
        return edges_s, shape.charge_between(edges_s[:-1], edges_s[1:]) / np.diff(edges_s)

    def _plateaus(self, edges_s: Floats, means_a: Floats) -> list[_Plateau]:
        """Those of a frame's length. One that the wake begins with is its boot."""
        steps = np.abs(np.diff(means_a)) > _RIPPLE * means_a[1:] + _RIPPLE_A
        bounds = np.array([0, *np.flatnonzero(steps) + 1, len(means_a)])
        shortest_s = 0.9 * self._airtimes_s[0] - 2 * self._bin_s - self._waking_s
        longest_s = self._airtimes_s[-1] + 2 * self._bin_s
        return [
            _Plateau(
                float(edges_s[first]), float(edges_s[end]), float(np.median(means_a[first:end]))
            )
            for first, end in pairwise(bounds)
            if first > 2 and shortest_s <= edges_s[end] - edges_s[first] <= longest_s
        ]

    def _airtime_s(self, plateau: _Plateau) -> float:
        """The processor wakes just before the end, and the bins at either end are lost."""
        length_s = plateau.end_s - plateau.start_s + self._waking_s + self._bin_s
        return float(self._airtimes_s[np.abs(self._airtimes_s - length_s).argmin()])

    def _find_uplink(self, shape: Shape, plateaus: list[_Plateau]) -> _Plateau | None:
        if self._pins > 1 and (marked_s := _rise_s(shape, _EXCHANGE_PIN)):
            near_s = self._airtimes_s[0] / 2
            return next((each for each in plateaus if abs(each.start_s - marked_s) < near_s), None)
        longest_tail_s = max(self._answered_s, self._unanswered_s) + _LONGEST_WINDING_DOWN_S
        late = [each for each in plateaus if shape.time_s[-1] - each.end_s < longest_tail_s]
        if len(late) > 1:
            sending, last = late[-2:]
            if last.level_a < min(sending.level_a, _HUNGRIEST_RECEIVER * self._receiver_a):
                return sending
        return late[-1] if late and late[-1].level_a > self._least_sending_a else None


def _whole_wakes(analysis: Analysis, node: Node) -> list[tuple[Span, Span]]:
    """Each with the rest before it. A wait for a sensor, or for feedback, divides no wake."""
    longest_wait_s = 1.2 * sensor_costs(node.sensors).light_sleep_s
    listening_a = node.board.figures.rx_current_a / 2
    listening_a += node.board.figures.light_sleep_current_a * _HUNGRIEST_RECEIVER / 2
    wakes: list[tuple[Span, Span]] = []
    for wake in analysis.complete_wakes:
        if (rest := wake.rest_before) is None:
            continue
        follows = wakes and abs(wakes[-1][0].end_s - rest.start_s) < 1e-6
        listens = rest.mean_a > listening_a and rest.duration_s < _LONGEST_WAKE_S / 10
        if follows and (rest.duration_s < longest_wait_s or listens):
            wakes[-1][0].extend(rest)
            wakes[-1][0].extend(wake.span)
        else:
            wakes.append((copy(wake.span), rest))
    return [wake for wake in wakes if wake[0].duration_s < _LONGEST_WAKE_S][:_MOST_WAKES]


def find_phases(analysis: Analysis, fleet: Fleet, node: Node) -> list[Phases]:
    wakes = _whole_wakes(analysis, node)
    # Summed durations are a rounding error off the slices' edges.
    windows_s = [(span.start_s, span.end_s - 1e-7) for span, _ in wakes]
    dissector = _Dissector(analysis, fleet, node)
    shapes = shapes_within(analysis.trace, windows_s)
    return [dissector.dissect(*wake, shape) for wake, shape in zip(wakes, shapes, strict=False)]
