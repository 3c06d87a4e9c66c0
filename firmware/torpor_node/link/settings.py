"""The part of a node's settings that its protocol needs. Types only."""

from typing import TypedDict


class LinkSettings(TypedDict):
    sender: bytes  # address and check byte
    key: bytes
    group_key: bytes
    power_dbm: int  # the fleet's
    reading_bytes: int  # at most
    window_us: int  # after an uplink, for the answer to begin
    join_ms: int
    backoff_ms: int
