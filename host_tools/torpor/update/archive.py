"""The programs that nodes have been given. An update is the difference from one of them."""

import json
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from torpor.errors import TorporError
from torpor.files.private import write_private
from torpor.fleet.keys import Keys, key_path
from torpor.fleet.model import Fleet, Node
from torpor.image.nvs import STOCK_NVS_BYTES, node_nvs_bytes
from torpor.update.channels import Channel, channel_of
from torpor_node.boot.flash_map import BLOCK_BYTES, SCRATCH_BLOCKS

LARGEST_PARCEL_BYTES = SCRATCH_BLOCKS * BLOCK_BYTES
_VERSION = 2
# Version 1 is that of release 7d7e607. How much its installer survives depends on the heap that the
# rest of its program leaves, so it gets little more than the mend (stages.py).
_RELEASED = {"nvs_bytes": STOCK_NVS_BYTES, "largest_parcel_bytes": 2000}


def reach_of(node: Node) -> dict[str, str]:
    """What no update may change, in a user's words."""
    battery = "mains" if node.mains else f"{node.battery_c / 3.6:.6g} mAh {node.chemistry}"
    return {"board": node.board.name, "battery": battery}


@dataclass(frozen=True, slots=True)
class Edition:
    program: bytes
    reach: dict[str, str]
    channels: tuple[Channel, ...]  # on which it looks for gateways
    nvs_bytes: int  # in the partition table of the node that has it
    largest_parcel_bytes: int = LARGEST_PARCEL_BYTES  # that this program can install

    @staticmethod
    def flashed(program: bytes, fleet: Fleet, node: Node, keys: Keys) -> "Edition":
        channels = tuple(channel_of(gateway, keys) for gateway in fleet.gateways_of(node))
        return Edition(program, reach_of(node), channels, node_nvs_bytes(node))

    def encode(self) -> bytes:
        label = {key: getattr(self, key) for key in ("reach", "channels", *_RELEASED)}
        return (
            json.dumps({"version": _VERSION, **label}).encode()
            + b"\n"
            + zlib.compress(self.program)
        )

    @staticmethod
    def decode(content: bytes) -> "Edition | None":
        """None if it is damaged."""
        label, _, packed = content.partition(b"\n")
        try:
            stored = json.loads(label)
            if stored["version"] > _VERSION:
                raise TorporError("a newer Torpor gave the nodes their programs; upgrade to go on")
            reach = dict(stored["reach"])
            if stored["version"] == 1:
                stored |= _RELEASED | {"channels": [[reach[key] for key in Channel._fields[:3]]]}
            channels = tuple(Channel(*map(str, each)) for each in stored["channels"])
            limits = {key: int(stored[key]) for key in _RELEASED}
            return Edition(zlib.decompress(packed), reach, channels, **limits)
        except (ValueError, TypeError, KeyError, RecursionError, zlib.error):
            return None


class Archive(Protocol):
    def load(self, address: int, generation: int) -> Edition | None: ...

    def save(self, address: int, generation: int, edition: Edition) -> None: ...


def archive_path(fleet: Fleet) -> Path:
    return Path(f"{key_path(fleet)}.programs")


class FolderArchive:
    """Beside the key file and as private, since a program holds its node's key."""

    def __init__(self, fleet: Fleet) -> None:
        self._folder = archive_path(fleet)

    def load(self, address: int, generation: int) -> Edition | None:
        path = self._folder / f"{address}-{generation}"
        return Edition.decode(path.read_bytes()) if path.is_file() else None

    def save(self, address: int, generation: int, edition: Edition) -> None:
        self._folder.mkdir(mode=0o700, exist_ok=True)
        write_private(self._folder / f"{address}-{generation}", edition.encode())

    def holds_any_of(self, keys: Keys) -> bool:
        """The folder may be left from keys that have been deleted since."""
        return any(
            keys.update_keys(address)[1] in edition.program
            for address in keys.addresses.values()
            for path in self._folder.glob(f"{address}-*")
            if (edition := Edition.decode(path.read_bytes()))
        )


class MemoryArchive(dict[tuple[int, int], Edition]):
    def load(self, address: int, generation: int) -> Edition | None:
        return self.get((address, generation))

    def save(self, address: int, generation: int, edition: Edition) -> None:
        self[address, generation] = edition
