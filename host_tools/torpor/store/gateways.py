"""The gateways of a network. Each is known by the id of its key, which it tells in its status."""

from collections.abc import Sequence

from torpor.fleet.keys import Keys
from torpor.fleet.model import Gateway
from torpor.store.database import Database
from torpor_core.wire.keying import network_id


def save_gateways(db: Database, gateways: Sequence[Gateway], keys: Keys) -> list[int]:
    """Returns their ids. The one with the fleet's own key is the only one of an older file."""
    first = network_id(keys.master_key).hex()
    db.execute("INSERT OR IGNORE INTO gateways (id, name) VALUES (1, 'gateway')")
    db.execute("UPDATE gateways SET in_fleet = 0, network = iif(id = 1, ?, network)", (first,))
    ids = []
    for gateway in gateways:
        network = network_id(keys.for_gateway(gateway).master_key).hex()
        if gateway_with(db, network) is None:
            db.execute("INSERT INTO gateways (name, network) VALUES ('', ?)", (network,))
        channel = gateway.network.frequency_hz, gateway.network.spreading_factor
        db.execute(
            "UPDATE gateways SET in_fleet = 1, name = ?, frequency_hz = ?, spreading_factor = ?, "
            "wifi = ? WHERE network = ?",
            (gateway.name, *channel, gateway.wifi is not None, network),
        )
        ids.append(gateway_with(db, network) or 0)
    return ids


def gateway_with(db: Database, network: str) -> int | None:
    row = db.execute("SELECT id FROM gateways WHERE network = ?", (network,)).fetchone()
    return row[0] if row else None


def title_of(db: Database, gateway: int) -> str:
    """To begin a sentence with."""
    names = dict(db.execute("SELECT id, name FROM gateways").fetchall())
    return f"Gateway {names[gateway]}" if len(names) > 1 else "The gateway"
