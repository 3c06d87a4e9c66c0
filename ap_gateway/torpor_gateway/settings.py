"""All that is flashed to a gateway besides code. Types only."""

from torpor_core.settings import SharedSettings


class GatewaySettings(SharedSettings):
    master_key: bytes
    fleet_nodes: int
    feedback_every: int
    turnaround_us: int
    latest_answer_us: int
