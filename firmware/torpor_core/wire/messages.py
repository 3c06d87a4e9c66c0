"""What travels inside frames besides readings: schedules, reports and orders."""

from struct import pack, unpack_from

from torpor_core.maths.fixed import ONE, from_code, to_code
from torpor_core.maths.rates import Demand, Schedule

SCHEDULE_BYTES = 14
DEMAND_BYTES = 12
ORDER_BYTES = 11
CLOCK_BYTES = 4

# A report is a demand and then these.
HEALTH_FIELDS = (
    "remaining_mc",
    "age_s",
    "lifetime_s",
    "battery_mv",
    "cold_starts",
    "reset_cause",
    "faults",
    "last_fault",
    "layout",
    "revision",
    "blind_us",
    "unanswered_percent",
)
_HEALTH_FORMAT = ">IIIHHBHBHHIB"
_LARGEST_X = ONE << 20


def _pack_number(value: int) -> bytes:
    return to_code(value).to_bytes(3, "big")


def _number_at(data: bytes, offset: int) -> int:
    return from_code(int.from_bytes(data[offset : offset + 3], "big"))


def pack_schedule(epoch: int, schedule: Schedule) -> bytes:
    numbers = (schedule.x, schedule.beta, schedule.eps, schedule.exchange_us)
    packed = b"".join(_pack_number(number) for number in numbers)
    return bytes((epoch, schedule.feedback_every)) + packed


def unpack_schedule(data: bytes) -> "Schedule | None":
    """None if no rate could be drawn from it. The epoch is the first byte."""
    if len(data) < SCHEDULE_BYTES:
        return None
    x, beta, eps, exchange_us = (_number_at(data, offset) for offset in (2, 5, 8, 11))
    if not (data[0] and data[1] and exchange_us and x <= _LARGEST_X):
        return None
    return Schedule(x, beta, eps, exchange_us, data[1])


def pack_demand(demand: Demand) -> bytes:
    numbers = (demand.weight, demand.budget_hz, demand.wake_ratio, demand.duty_hz)
    return b"".join(_pack_number(number) for number in numbers)


def unpack_demand(data: bytes) -> Demand:
    return Demand(
        _number_at(data, 0), _number_at(data, 3), _number_at(data, 6), _number_at(data, 9)
    )


def pack_report(demand: bytes, health: "dict[str, int]") -> bytes:
    """A value too large for its field is sent as the largest that fits."""
    limits = {"B": 0xFF, "H": 0xFFFF, "I": 0xFFFFFFFF}
    values = [
        max(0, min(health[name], limits[code]))
        for name, code in zip(HEALTH_FIELDS, _HEALTH_FORMAT[1:])
    ]
    return demand + pack(_HEALTH_FORMAT, *values)


def unpack_health(report: bytes) -> "dict[str, int]":
    return dict(zip(HEALTH_FIELDS, unpack_from(_HEALTH_FORMAT, report, DEMAND_BYTES)))


class Order:
    """The host's overrides for one node. A weight or lifetime of 0 means the flashed one."""

    def __init__(
        self, revision: int, weight: int, lifetime_s: int, retired: int, battery: int
    ) -> None:
        self.revision = revision
        self.weight = weight  # fixed-point
        self.lifetime_s = lifetime_s
        self.retired = retired
        self.battery = battery  # changes when a new battery is fitted


def pack_order(order: Order) -> bytes:
    plain = pack(">HIBB", order.revision, order.lifetime_s, order.retired, order.battery)
    return plain + _pack_number(order.weight)


def unpack_order(data: bytes) -> Order:
    revision, lifetime_s, retired, battery = unpack_from(">HIBB", data)
    return Order(revision, _number_at(data, 8), lifetime_s, retired, battery)
