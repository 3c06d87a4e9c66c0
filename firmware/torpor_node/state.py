"""All that a node remembers through deep sleep."""

from struct import calcsize, pack, unpack

from torpor_core.records import unwrap_record, wrap_record

_STATE_VERSION = 1

NO_SESSION = 0  # values of State.link
OFFERED = 1  # the node has a session key, but has had no feedback under it
CONFIRMED = 2

FAULT_RADIO = 1  # values of State.last_fault
FAULT_WATCHDOG = 2
FAULT_SOFTWARE = 3
FAULT_FLASH = 4
FAULT_SENSOR_HUNG = 5

REPORT_SOON = 1  # flags of State.report_due
REPORT_NOW = 2  # the host is waiting for it

_STATE_FORMAT = "<16s16s14s12s11s43q"
_STATE_FIELDS = (
    "key", "broadcast_key", "schedule", "reported_demand", "order", "generation",
    "link", "counter", "broadcast_counter", "epoch", "unanswered", "unanswered_permille",
    "busy_streak",
    "mean_sleep_ms", "feedback_every", "until_feedback", "busy_limit", "spare_na", "report_due",
    "tokens_us", "debt_nc", "draws",
    "boot_us", "lead_us", "sense_nc", "uplink_us", "feedback_nc",
    "remaining_nc", "age_ms", "lifetime_s", "battery_mv", "resting", "gauge_a", "gauge_b",
    "gauge_c",
    "review_at_ms", "reported_at_ms", "saved_at_ms", "clock_s", "clock_age_ms",
    "reading_sensor", "benched_sensors", "benched_at_ms",
    "cold_starts", "restart_streak", "reset_cause", "faults", "last_fault",
)  # fmt: skip


class State:
    """Kept in RTC memory, which may be intact, empty or garbage."""

    key: bytes  # of the session
    broadcast_key: bytes
    schedule: bytes  # packed; zeros until the first one arrives
    reported_demand: bytes  # packed
    order: bytes  # packed: the host's overrides
    generation: int  # of the flashing that this state belongs to

    link: int
    counter: int  # of the next uplink
    broadcast_counter: int  # the least that is not a replay
    epoch: int  # 0 until this session has brought a schedule
    unanswered: int  # requests for feedback in a row
    unanswered_permille: int
    busy_streak: int

    mean_sleep_ms: int  # this and the next three come from the last review
    feedback_every: int
    busy_limit: int
    spare_na: int
    until_feedback: int
    report_due: int

    tokens_us: int  # airtime in the duty bucket
    debt_nc: int  # spent ahead of the budget
    draws: int

    boot_us: int  # running means of what the node has measured
    lead_us: int  # from the end of the boot to the carrier sense
    sense_nc: int
    uplink_us: int
    feedback_nc: int

    remaining_nc: int  # the ledger
    age_ms: int
    lifetime_s: int
    battery_mv: int
    resting: int
    gauge_a: int
    gauge_b: int
    gauge_c: int

    review_at_ms: int  # times on the scale of age_ms
    reported_at_ms: int
    saved_at_ms: int
    clock_s: int  # the gateway's clock when last heard in this session, or 0
    clock_age_ms: int

    reading_sensor: int  # the bit of a sensor being read, so that a hang can be traced to it
    benched_sensors: int
    benched_at_ms: int

    cold_starts: int
    restart_streak: int  # restarts since the last feedback
    reset_cause: int
    faults: int
    last_fault: int

    def __init__(self, record: bytes) -> None:
        """A record that does not check out gives all zeros."""
        size = calcsize(_STATE_FORMAT)
        content = unwrap_record(_STATE_VERSION, record)
        if content is None or len(content) != size:
            content = bytes(size)
        for name, value in zip(_STATE_FIELDS, unpack(_STATE_FORMAT, content)):
            setattr(self, name, value)

    def record(self) -> bytes:
        values = [getattr(self, name) for name in _STATE_FIELDS]
        return wrap_record(_STATE_VERSION, pack(_STATE_FORMAT, *values))
