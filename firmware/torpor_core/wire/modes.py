"""The network's policy and timer, and the state of its channel, in the byte that rides with
every schedule. A policy or timer of 0 means the one that the device was flashed with."""

POLICY_MASK = 0x03
PAPER = 0x01
WAKE_AWARE = 0x02
ALOHA = 0x03

TIMER_MASK = 0x0C
EXPONENTIAL = 0x04
JITTERED = 0x08
AUTO = 0x0C

CONTENDED = 0x10  # from the gateway: nodes must hear each other, and draw exponential waits
EVEN = 0x20  # from a node: its waits are evenly spaced at present

LOW_MARGIN_DB = 8  # a node that has turned its transmitter down is told of any margin below this

_POLICY_NAMES = ("", "paper", "wake-aware", "aloha")
_TIMER_NAMES = ("", "exponential", "jittered", "auto")


def mode_of(policy: str, timer: str) -> int:
    """ValueError for an unknown name."""
    return _POLICY_NAMES.index(policy) | _TIMER_NAMES.index(timer) << 2


def policy_name(mode: int) -> str:
    return _POLICY_NAMES[mode & POLICY_MASK]


def timer_name(mode: int) -> str:
    return _TIMER_NAMES[(mode & TIMER_MASK) >> 2]


def mode_in_force(flashed: int, ordered: int) -> int:
    policy = ordered & POLICY_MASK or flashed & POLICY_MASK
    timer = ordered & TIMER_MASK or flashed & TIMER_MASK
    return policy | timer | ordered & CONTENDED
