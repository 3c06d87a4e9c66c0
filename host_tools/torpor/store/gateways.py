"""The gateways of a network. Each keeps its id for as long as it keeps its name or its place."""

from collections.abc import Sequence

from torpor.fleet.model import Gateway
from torpor.store.database import Database


def save_gateways(db: Database, gateways: Sequence[Gateway]) -> list[int]:
    """Returns their ids."""
    ids = dict(db.execute("SELECT name, id FROM gateways").fetchall())
    names = {gateway.name for gateway in gateways}
    unclaimed = {gateway_id for name, gateway_id in ids.items() if name not in names}
    db.execute("UPDATE gateways SET in_fleet = 0")
    for gateway in gateways:
        if gateway.name not in ids:
            is_renamed = gateway.index + 1 in unclaimed
            ids[gateway.name] = (
                gateway.index + 1
                if is_renamed
                else db.execute("INSERT INTO gateways (name) VALUES ('')").lastrowid
            )
        channel = gateway.network.frequency_hz, gateway.network.spreading_factor
        db.execute(
            "UPDATE gateways SET in_fleet = 1, name = ?, frequency_hz = ?, spreading_factor = ?, "
            "wifi = ? WHERE id = ?",
            (gateway.name, *channel, gateway.wifi is not None, ids[gateway.name]),
        )
    return [ids[gateway.name] for gateway in gateways]


def title_of(db: Database, gateway: int) -> str:
    """To begin a sentence with."""
    names = dict(db.execute("SELECT id, name FROM gateways").fetchall())
    return f"Gateway {names[gateway]}" if len(names) > 1 else "The gateway"
