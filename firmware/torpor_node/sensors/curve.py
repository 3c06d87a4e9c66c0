"""Calibration: straight lines between points, which run on beyond the outer ones."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from torpor_node.sensors.settings import Curve


def calibrated(raw: "int | None", curve: "Curve | None") -> "int | None":
    if raw is None or not curve:
        return raw
    least, greatest, points = curve
    at = 1
    while raw > points[at][0] and at + 1 < len(points):
        at += 1
    (left, low), (right, high) = points[at - 1 : at + 1]
    value = low + (2 * (raw - left) * (high - low) + right - left) // (2 * (right - left))
    return value if least <= value <= greatest else None
