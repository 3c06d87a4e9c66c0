"""Float references for the solver's tests, written from the paper's equations."""

import json
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

# Algorithm 1 in floats, and the best that a general optimiser found with wake costs.
VECTORS = json.loads(Path(__file__).with_name("solver_vectors.json").read_text())


def objective(w, r, eps):
    total = r.sum()
    return np.sum(np.array(w) * (np.exp((total - r) * eps) * (1 + total) / r + 1))


def spending(r, k, eps):
    """What must stay at or below b. With k = 0 it is the share of time on air."""
    total = r.sum()
    on_air = (-np.expm1(-r * eps) * total + r * np.exp(-r * eps)) / (total + 1)
    return on_air + np.array(k) * (1 - on_air) * r


def best_by_scan(w, b, k, d, eps):
    """The wake-aware objective from sorted water-filling at 400 values of x."""
    root = np.sqrt(w)

    def caps(x):
        g = (1 + eps * x) / (1 + x)
        return np.minimum(b / (g + k), d / g)

    def filled(x):
        cap = caps(x)
        order = np.argsort(cap / root)
        left = x - np.r_[0, np.cumsum(cap[order])[:-1]]
        return np.minimum(cap, root * np.max(left / np.cumsum(root[order][::-1])[::-1]))

    top = 1.5 * (np.sqrt(0.25 + 1 / eps) - 0.5)
    if caps(top).sum() < top:
        top = brentq(lambda x: caps(x).sum() - x, 0, top, xtol=1e-20)
    shares = np.r_[np.geomspace(1e-6, 0.1, 150), np.geomspace(0.1, 1, 250)]
    return min(objective(w, filled(top * share), eps) for share in shares)
