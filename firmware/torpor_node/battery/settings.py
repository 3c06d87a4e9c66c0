"""What the ledger knows of a node's battery. Types only."""

from typing import TypedDict


class BatterySettings(TypedDict):
    capacity_nc: int
    sleep_na: int
    harvest_na: int
    self_discharge_na: int
    cutoff_mv: int
    resume_mv: int
    gauge: int  # what the voltage tells: one of gauge.py's TELLS_*
