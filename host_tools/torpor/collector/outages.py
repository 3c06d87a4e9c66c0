"""The event of `--at` that only `collect` has."""

from torpor.errors import TorporError
from torpor.fleet import Fleet
from torpor.testbed.runner.incidents import Action, Kind

HOST_OFF = "host-off"


def _prepare(_: Fleet, argument: str) -> Action:
    """The testbed does not notice it. The virtual host goes by the incident's times."""
    if ":" in argument:
        raise TorporError("give only how long it lasts, as in 2h:host-off:12h")
    return lambda bed: None


HOST_EVENTS = {HOST_OFF: Kind(":DURATION", _prepare)}
