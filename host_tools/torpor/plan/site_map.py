"""A map of the gateways, their range, and which nodes each serves."""

import math
from pathlib import Path

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from torpor.files.units import format_duration, format_frequency
from torpor.fleet import Fleet, Gateway, Node
from torpor.fleet.link_budget import WANTED_MARGIN_DB
from torpor.fleet.model import Position
from torpor.plan import reach
from torpor.plan.display import group_label
from torpor.plan.result import GatewayPlan, NodePlan, Plan

_MOST_LABELS = 30
_MOST_RINGS = 60
_MOST_MARKS = 5000
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))  # spreads the labels of rings
_Colour = tuple[float, float, float, float]


def save_map(fleet: Fleet, plan: Plan, path: Path) -> None:
    figure = Figure(figsize=(9, 8), layout="constrained")
    axes = figure.subplots()
    colours = {gateway.name: _colour(gateway.index) for gateway in fleet.gateways}
    keys = [
        _draw_gateway(axes, fleet, gateway, planned, colours[gateway.name])
        for gateway, planned in zip(fleet.gateways, plan.gateways, strict=True)
    ]
    rows = list(zip(fleet.groups, plan.groups, strict=True))
    placed = [row for row in rows if row[0].position_m]
    unplaced = [row for row in rows if not row[0].position_m]
    spots = _draw_nodes(axes, _at_most(placed, _MOST_MARKS), colours)
    spots += _draw_rings(axes, _at_most(unplaced, _MOST_RINGS), colours)
    if len(rows) <= _MOST_LABELS:
        _label(axes, spots)

    keys.append(Line2D([], [], color="grey", lw=8, alpha=0.3, label="Range with 10 dB to spare"))
    keys.append(Line2D([], [], color="grey", ls="--", lw=1, label="Edge of range"))
    if unplaced:
        keys.append(Line2D([], [], color="grey", ls=":", label="A node with only a distance"))
    if plan.nodes_out_of_range:
        keys.append(Line2D([], [], color="red", ls="", marker="x", label="Out of range"))
    legend = figure.legend(handles=keys, loc="outside lower center", ncols=2, fontsize="small")
    for text in legend.get_texts():
        text.set_parse_math(False)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.12)
    axes.autoscale_view()
    axes.set(xlabel="East, km", ylabel="North, km", title="Range over open land (calculated)")
    axes.grid(alpha=0.3)
    figure.savefig(path, dpi=130)


def _colour(index: int) -> _Colour:
    """The ten strong colours first, then their pale twins."""
    return colormaps["tab20"](2 * (index % 10) + index // 10)


def _at_most(rows: list[tuple[Node, NodePlan]], most: int) -> list[tuple[Node, NodePlan]]:
    return rows[:: len(rows) // most + 1]


def _km(place: Position) -> Position:
    return place[0] / 1000, place[1] / 1000


def _draw_gateway(
    axes: Axes, fleet: Fleet, gateway: Gateway, planned: GatewayPlan, colour: _Colour
) -> Line2D:
    """Returns its entry in the legend."""
    network, centre = gateway.network, _km(gateway.position_m)
    ample_km = reach.range_m(network, network.power_dbm, WANTED_MARGIN_DB) / 1000
    edge_km = reach.range_m(network, network.power_dbm) / 1000
    # As artists they leave the view to the nodes, which may all stand within a small part of them.
    axes.add_artist(Circle(centre, ample_km, color=colour, alpha=0.12, lw=0))
    axes.add_artist(Circle(centre, edge_km, edgecolor=colour, fill=False, ls="--", lw=1))
    # Gateways in one place are drawn one inside the other.
    later = fleet.gateways[gateway.index + 1 :]
    size = 11 + 8 * sum(other.position_m == gateway.position_m for other in later)
    axes.plot(*centre, "^", color=colour, ms=size, mec="black", zorder=3)
    label = (
        f"{gateway.name}: {format_frequency(network.frequency_hz)}, "
        f"SF{network.spreading_factor}, {planned.size:,} node{'s' * (planned.size != 1)}"
    )
    if math.isfinite(planned.mean_age_s):
        label += f", mean age {format_duration(planned.mean_age_s)}"
    return Line2D([], [], color=colour, ls="", marker="^", ms=9, mec="black", label=label)


def _draw_nodes(
    axes: Axes, rows: list[tuple[Node, NodePlan]], colours: dict[str, _Colour]
) -> list[tuple[Position, Node]]:
    spots = [(_km(node.position_m), node) for node, _ in rows if node.position_m]
    for heard, marker in ((True, "o"), (False, "x")):
        marks = [
            (*spot, colours[planned.gateway] if heard else "red")
            for (spot, _), (_, planned) in zip(spots, rows, strict=True)
            if (planned.margin_db >= 0) == heard
        ]
        if marks:
            east, north, tints = zip(*marks, strict=True)
            axes.scatter(east, north, s=28, c=tints, marker=marker, zorder=4)
    return spots


def _draw_rings(
    axes: Axes, rows: list[tuple[Node, NodePlan]], colours: dict[str, _Colour]
) -> list[tuple[Position, Node]]:
    spots = []
    for number, (node, planned) in enumerate(rows):
        radius_km, angle = node.distance_m / 1000, math.pi / 4 + number * _GOLDEN_ANGLE
        colour = colours[planned.gateway] if planned.margin_db >= 0 else "red"
        axes.add_patch(Circle((0, 0), radius_km, edgecolor=colour, fill=False, ls=":", lw=1.6))
        spots.append(((radius_km * math.cos(angle), radius_km * math.sin(angle)), node))
    return spots


def _label(axes: Axes, spots: list[tuple[Position, Node]]) -> None:
    """Labels that would cover each other are listed one below the other."""
    span_km = max(math.dist(one, other) for one, _ in spots for other, _ in [*spots, ((0, 0), 0)])
    lists: dict[Position, list[str]] = {}
    for spot, node in spots:
        near = (at for at in lists if math.dist(at, spot) <= span_km / 20)
        lists.setdefault(next(near, spot), []).append(group_label(node))
    for spot, names in lists.items():
        axes.annotate(
            "\n".join(names),
            spot,
            (8, 0),
            textcoords="offset points",
            va="center",
            fontsize="small",
            parse_math=False,
            zorder=5,
        )
