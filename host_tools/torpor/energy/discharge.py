"""Lifetime from a logged battery voltage, for a load that stays as it was.

The charge left falls in a straight line, so the log is a stretch of the chemistry's curve. Which
stretch is found by Bayes' rule on a grid. The cell's curve is taken to differ from the assumed one
by a smooth unknown error, and it is this, far more than noise, that sets the uncertainty.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from torpor.energy.trace import Floats
from torpor.fleet.chemistry import Chemistry

_POINTS = 10
_SHORTEST_LOG_S = 600
_LEAST_FALL_V = 0.02
_HIGHEST_CELL_V = 4.5
_RECHARGED_V = 0.15  # a rise that noise and warmth do not explain
_REBOUND_V = 0.5  # an empty cell recovers by less when its load stops
_RUNS_ON_SHARE = 0.1  # of its life so far
# All assumed: the ADC's offset with the sag under load, and the error of the curve's shape.
_OFFSET_V = 0.05
_SHAPE_ERROR_V = 0.05
_SHAPE_ERROR_SPAN = 0.2  # the share of the charge over which that error stays alike
_NOISE_V = 0.015  # of a median, with the small bends that a table of 13 points lacks
_SHARES_USED = np.geomspace(0.002, 1, 400)
_SHARES_LEFT = np.linspace(0.002, 1, 500)


@dataclass(frozen=True, slots=True)
class Discharge:
    """Times count from the first sample to the chemistry's cut-off voltage."""

    start_v: float
    end_v: float
    lifetime_s: float | None = None
    range_s: tuple[float, float] | None = None  # a 90 % interval; None if the cut-off was seen
    obstacle: str = ""  # why there is no lifetime
    dip_s: float | None = None  # when it first fell below the cut-off and recovered


def is_discharging(time_s: Floats, voltage_v: Floats) -> bool:
    """Tells a battery that runs down from a bench supply."""
    known_v = voltage_v[~np.isnan(voltage_v)]
    if time_s[-1] < _SHORTEST_LOG_S or len(known_v) < _POINTS:
        return False
    first_v, *_, last_v = map(np.median, np.array_split(known_v, _POINTS))
    return bool(first_v - last_v > _LEAST_FALL_V)


def estimate_discharge(time_s: Floats, voltage_v: Floats, chemistry: Chemistry) -> Discharge | None:
    """Takes evenly spaced voltages, with NaN for those not known. None if too few are."""
    known = ~np.isnan(voltage_v)
    time_s, voltage_v = time_s[known], voltage_v[known]
    dips = _dips(voltage_v, chemistry.cutoff_v)
    discharge = _estimate(time_s[~dips], voltage_v[~dips], chemistry)
    return replace(discharge, dip_s=time_s[dips][0]) if discharge and dips.any() else discharge


def _dips(voltage_v: Floats, cutoff_v: float) -> NDArray[np.bool_]:
    """The stretches below the cut-off after which the same charge ran on, as after a frost."""
    below = voltage_v < cutoff_v
    dips = np.zeros(len(below), bool)
    for start, end in np.flatnonzero(np.diff(below, prepend=False, append=False)).reshape(-1, 2):
        near = math.ceil(_RUNS_ON_SHARE * len(below))
        before_v, later_v = voltage_v[max(start - near, 0) : start], voltage_v[end:][~below[end:]]
        if len(before_v) and len(later_v):
            after_v = np.median(later_v[:near])
            runs_on = len(later_v) > _RUNS_ON_SHARE * start or after_v > cutoff_v + _REBOUND_V
            dips[start:end] = runs_on and after_v < np.percentile(before_v, 90) + _RECHARGED_V
    return dips


def _estimate(time_s: Floats, voltage_v: Floats, chemistry: Chemistry) -> Discharge | None:
    if len(time_s) < _POINTS:
        return None
    # Medians, since a reading taken during a transmission is far too low.
    times_s = np.array([np.median(part) for part in np.array_split(time_s, _POINTS)])
    volts = np.array([np.median(part) for part in np.array_split(voltage_v, _POINTS)])
    ends = float(np.median(voltage_v[:9])), float(np.median(voltage_v[-9:]))
    if time_s[-1] < 1:
        return Discharge(*ends, obstacle="the log lasts under a second; check --time-column")
    if not chemistry.cutoff_v < volts[0] < _HIGHEST_CELL_V:
        return Discharge(
            *ends, obstacle="the log does not start at the voltage of one charged cell"
        )
    rise_v = (volts - np.minimum.accumulate(volts)).max()
    if rise_v > _RECHARGED_V and volts.min() > chemistry.cutoff_v:
        return Discharge(
            *ends, obstacle="the voltage rises, as if the cell was charged or replaced"
        )
    if (flat_s := _first_flat_s(time_s, voltage_v, chemistry.cutoff_v)) is not None:
        return Discharge(*ends, flat_s)
    if not chemistry.curve:
        return Discharge(*ends, obstacle="this chemistry's voltage is flat until the very end")
    if volts[0] - volts[-1] < _LEAST_FALL_V:
        return Discharge(*ends, obstacle="the voltage has not yet fallen by 20 mV; log for longer")
    low_s, middle_s, high_s = _project(times_s, volts, chemistry)
    seen_s = float(time_s[-1])
    return Discharge(*ends, max(middle_s, seen_s), (max(low_s, seen_s), max(high_s, seen_s)))


def _first_flat_s(time_s: Floats, voltage_v: Floats, cutoff_v: float) -> float | None:
    """When the voltage fell below the cut-off, and stayed there for longer than a wake's dip."""
    below = voltage_v < cutoff_v
    width = max(len(below) // 200, 3)
    below = np.append(below, [below[-3:].all()] * (width - 1))
    stays = np.convolve(below, np.ones(width), "valid") == width
    return float(time_s[stays.argmax()]) if stays.any() else None


def _project(time_s: Floats, volts: Floats, chemistry: Chemistry) -> tuple[float, float, float]:
    """The 5th, 50th and 95th percentile of the time at which the cut-off is reached."""
    curve_shares, curve_v = np.array(chemistry.curve).T
    empty_share = np.interp(chemistry.cutoff_v, curve_v, curve_shares)
    span_s = time_s[-1] - time_s[0]
    progress = (time_s - time_s[0]) / span_s

    log_odds, lifetimes_s = [], []
    for used in _SHARES_USED:
        left = _SHARES_LEFT[(used + _SHARES_LEFT <= 1) & (empty_share < _SHARES_LEFT)]
        if not len(left):
            continue
        shares = left[:, None] + used * (1 - progress)
        apart = used * np.abs(progress[:, None] - progress) / _SHAPE_ERROR_SPAN
        covariance = _OFFSET_V**2 + _SHAPE_ERROR_V**2 * np.exp(-(apart**2) / 2)
        covariance += _NOISE_V**2 * np.eye(len(volts))
        residual_v = volts - np.interp(shares, curve_shares, curve_v)
        misfit = np.einsum("ij,ji->i", residual_v, np.linalg.solve(covariance, residual_v.T))
        log_odds.append(-(misfit + np.linalg.slogdet(covariance).logabsdet) / 2)
        lifetimes_s.append(time_s[-1] + span_s * (left - empty_share) / used)

    odds, lifetime_s = np.concatenate(log_odds), np.concatenate(lifetimes_s)
    order = np.argsort(lifetime_s)
    belief = np.cumsum(np.exp(odds - odds.max())[order])
    low_s, middle_s, high_s = np.interp((0.05, 0.5, 0.95), belief / belief[-1], lifetime_s[order])
    return float(low_s), float(middle_s), float(high_s)
