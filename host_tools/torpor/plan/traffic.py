"""What happens on the channel when nodes wake at given rates.

This is the paper's cycle of an idle time and an exchange, with what the firmware adds: a
collision lasts until its last frame ends, a node that senses in the turnaround before an answer
finds the channel free and loses its frame, and damaged frames draw broadcasts. It assumes that
no frame survives a collision.
"""

from dataclasses import dataclass, replace

import numpy as np

from torpor.fleet import Fleet, costs
from torpor.fleet.costs import WINDOW_S
from torpor.plan.columns import Columns
from torpor.schedule.baselines import aloha_clear_share
from torpor.schedule.formulas import Floats, Values
from torpor_core.radio.airtime import PREAMBLE_SYMBOLS, symbol_time_us
from torpor_core.radio.duty import refilled_us
from torpor_core.wire.messages import SCHEDULE_BYTES
from torpor_core.wire.sizes import BROADCAST_HEADER_BYTES, FEEDBACK_BYTES, TAG_BYTES

_BROADCAST_BYTES = BROADCAST_HEADER_BYTES + SCHEDULE_BYTES + TAG_BYTES


@dataclass(frozen=True)
class Medium:
    """How the gateway answers, and what the air loses."""

    turnaround_s: float
    feedback_s: float
    broadcast_s: float
    window_s: float  # how long a node waits for an answer to begin
    preamble_s: float
    duty_ppm: int
    loss: float = 0.0  # the chance that a receiver misses a frame altogether
    broadcast_every: int = 0  # damaged frames to a broadcast; 0 for none

    @classmethod
    def of(cls, fleet: Fleet, loss: float = 0.0) -> "Medium":
        network = fleet.network
        symbol_us = symbol_time_us(network.spreading_factor, network.bandwidth_hz)
        feedback_s = costs.airtime_s(network, FEEDBACK_BYTES)
        return cls(
            turnaround_s=costs.feedback_span_s(fleet) - feedback_s,
            feedback_s=feedback_s,
            broadcast_s=costs.airtime_s(network, _BROADCAST_BYTES),
            window_s=WINDOW_S + network.energy_sense_s,
            preamble_s=PREAMBLE_SYMBOLS * symbol_us / 1e6,
            duty_ppm=round(network.duty_cycle * 1e6),
            loss=loss,
        )

    def under(self, policy: str, feedback_every: int) -> "Medium":
        """Under `aloha` the gateway does not tell of collisions."""
        return replace(self, broadcast_every=0 if policy == "aloha" else feedback_every)

    @property
    def span_s(self) -> float:
        return self.turnaround_s + self.feedback_s

    @property
    def most_share(self) -> float:
        """Of the time on air: what the duty bucket of a gateway or a node gains in a second."""
        return min(refilled_us(0, 1000, self.duty_ppm) / 1e6, 1.0)


@dataclass(frozen=True)
class Traffic:
    wakes_hz: Floats
    sends_hz: Floats
    deliveries_hz: Floats
    answered: Floats  # the share of the uplinks that ask
    listen_s: Floats  # the mean length of a wait for feedback
    load: float  # the share of time in which the channel is taken
    hidden_loss: float = 0.0  # the share of uplinks lost because nodes do not notice each other


def _last_arrival_s(rate_hz: Values, window_s: Values) -> Values:
    """The mean time of the last Poisson arrival in a window, counting none as 0."""
    rate_hz = np.maximum(rate_hz, 1e-4)
    return window_s + np.expm1(-rate_hz * window_s) / rate_hz


def sensed_traffic(
    nodes: Columns, rate_hz: Floats, asks: Floats, deaf: Floats, link: Medium
) -> Traffic:
    """`rate_hz` holds while a node is not in an exchange. The share `asks` of its uplinks asks
    for feedback, and it does not notice the share `deaf` of the others' frames."""
    total_hz = float((nodes.count * rate_hz).sum())
    others_hz = np.maximum(total_hz - rate_hz, 0)
    clear = np.exp(-others_hz * nodes.blind_s)
    clean = nodes.mean(clear, rate_hz)
    frame_s = nodes.mean(nodes.lead_s + nodes.uplink_s, rate_hz)
    overhang_s = nodes.mean(_last_arrival_s(others_hz, nodes.blind_s), rate_hz)
    late_s = overhang_s / max(1 - clean, 1e-9) if clean < 0.999 else 0.0

    gap_s = link.turnaround_s + nodes.mean(nodes.blind_s - nodes.lead_s, rate_hz)
    rivals_hz = nodes.mean(others_hz, rate_hz)
    intruded = -np.expm1(-rivals_hz * gap_s)
    intrusion_s = _last_arrival_s(rivals_hz, gap_s) + intruded * (frame_s - link.span_s)
    arrives = nodes.in_range * (1 - link.loss)
    feedbacks = nodes.mean(clear * arrives * asks, rate_hz)
    cycle_s = 1 / total_hz + frame_s + overhang_s + feedbacks * (link.span_s + max(intrusion_s, 0))

    # Broadcasts get what feedback leaves of the gateway's duty cycle.
    left_s = max(link.most_share * cycle_s - feedbacks * link.feedback_s, 0)
    broadcasts = min((1 - clean) / link.broadcast_every, left_s / link.broadcast_s)
    broadcast_span_s = link.turnaround_s + link.broadcast_s
    cycle_s += broadcasts * (broadcast_span_s - late_s)

    first_hz = rate_hz / total_hz / cycle_s
    gaps_s = feedbacks * gap_s + broadcasts * max(gap_s - late_s, 0)
    joins = -np.expm1(-rate_hz * nodes.mean(nodes.blind_s, rate_hz)) + rate_hz * gaps_s
    sends_hz = first_hz + others_hz / total_hz * joins / cycle_s

    # A node that does not notice a frame sends into it, and both are lost.
    load = 1 - 1 / (total_hz * cycle_s)
    barges_hz = deaf * rate_hz * load * others_hz / total_hz
    rivals_barge_hz = (nodes.count * barges_hz).sum() - barges_hz
    spared = np.exp(-rivals_barge_hz * nodes.uplink_s / max(load, 1e-12))
    deliveries_hz = first_hz * clear * spared * arrives
    sends_hz = sends_hz + barges_hz

    # A node that gets no feedback hears the broadcast, or the next uplink, or nothing.
    open_s = max(link.window_s - nodes.mean(nodes.lead_s, rate_hz), 0)
    silent = np.exp(-rivals_hz * open_s)
    overheard_s = (1 - silent) * (open_s + frame_s) - _last_arrival_s(rivals_hz, open_s)
    told = broadcasts / max(1 - clean, 1e-9)
    unanswered_s = told * broadcast_span_s + (1 - told) * (silent * link.window_s + overheard_s)
    listen_s = unanswered_s + deliveries_hz / sends_hz * (link.span_s - unanswered_s)

    engaged = sends_hz * (nodes.lead_s + nodes.uplink_s + listen_s * asks)
    wakes_hz = np.maximum(rate_hz * (1 - engaged), sends_hz)
    answered = deliveries_hz / sends_hz * (1 - intruded) * (1 - link.loss)
    hidden_loss = 1 - nodes.mean(spared * (1 - barges_hz / sends_hz), sends_hz)
    return Traffic(wakes_hz, sends_hz, deliveries_hz, answered, listen_s, load, hidden_loss)


def unsensed_traffic(
    nodes: Columns, rate_hz: Floats, asks: Floats, link: Medium, collides: bool
) -> Traffic:
    """Every wake sends."""
    sends_hz = 1 / (1 / rate_hz + nodes.lead_s + nodes.uplink_s + asks * link.span_s)
    load = float((nodes.count * sends_hz * nodes.uplink_s).sum())
    arrives = np.where(nodes.in_range, 1 - link.loss, 0.0)
    answered: Floats = arrives
    if collides:
        mean_s = nodes.mean(nodes.uplink_s, sends_hz)
        exposure = (nodes.uplink_s + mean_s) / (2 * mean_s)
        clear = aloha_clear_share(sends_hz * mean_s, nodes.count) ** exposure
        load = -float(np.expm1((nodes.count * np.log1p(-sends_hz * nodes.uplink_s)).sum()))
        # The gateway hears nothing while it answers.
        answers_hz = sends_hz * clear * arrives * asks
        others_hz = (nodes.count * answers_hz).sum() - answers_hz
        arrives = arrives * clear * np.exp(-others_hz * link.span_s)
        rivals_hz = (nodes.count * sends_hz).sum() - sends_hz
        answered = arrives * np.exp(-rivals_hz * link.span_s) * (1 - link.loss)
    listen_s = link.window_s + arrives * (link.span_s - link.window_s)
    return Traffic(sends_hz, sends_hz, sends_hz * arrives, answered, listen_s, min(load, 1.0))
