"""The private file beside a fleet file: the master key, and what must never be handed out twice."""

import hashlib
import json
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from filelock import FileLock, Timeout

from torpor.errors import TorporError
from torpor.files.private import keep_out_of_git, write_private
from torpor.fleet.model import Fleet
from torpor.fleet.signing import OPEN_SIGNING_KEY, make_signing_key
from torpor_core.wire.keying import KEY_BYTES, MAX_ADDRESS

GATEWAY_ADDRESS = 0
# Version 2 has a signing key. A file without one stays at 1, which every Torpor reads; with one it
# must shut out those that would drop the key as they save the file.
_VERSION = 2
_LOCK_WAIT_S = 30


@dataclass
class Keys:
    master_key: bytes = field(repr=False)
    addresses: dict[str, int]  # also of nodes that have left the fleet, so that none is reused
    generation: int = 0  # of the newest image
    chips: dict[str, int] = field(default_factory=dict)  # by MAC: the address flashed onto it
    signing_key: bytes = field(default=b"", repr=False)  # the owner's; no device holds it


def key_path(fleet: Fleet) -> Path:
    if fleet.path is None:
        raise TorporError("keys are kept beside a fleet file; save this fleet to a file first")
    return fleet.path.with_suffix(".keys")


def seeded_keys(fleet: Fleet, seed: int) -> Keys:
    """Keys for a virtual network. Anyone can work them out."""
    master_key = hashlib.sha256(f"torpor {seed}".encode()).digest()[:KEY_BYTES]
    keys = Keys(master_key, {}, signing_key=OPEN_SIGNING_KEY)
    assign_addresses(fleet, keys)
    return keys


def open_keys(fleet: Fleet) -> Keys:
    """The fleet's keys. Creates the file, and gives new nodes their addresses."""
    check_size(fleet)
    path = key_path(fleet)
    if path.exists():
        keys = _read(path)  # needs no lock, so this works in a read-only folder too
        if all(node.name in keys.addresses for node in fleet.nodes):
            return keys
    with _editing(fleet) as keys:
        return keys


def take_generation(fleet: Fleet, least: int = 0) -> int:
    """A number that no earlier image under these keys has had. It is saved before it is used."""
    with _editing(fleet) as keys:
        # The clock keeps it rising even after the file is restored from an old backup.
        keys.generation = max(keys.generation + 1, int(time.time()), least)
        return keys.generation


def ensure_signing_key(fleet: Fleet) -> Keys:
    """The fleet's keys, with a new signing key if they had none."""
    keys = open_keys(fleet)
    if keys.signing_key:
        return keys
    with _editing(fleet) as keys:
        keys.signing_key = keys.signing_key or make_signing_key()
        return keys


def record_chip(fleet: Fleet, mac: str, address: int) -> None:
    """Note that this chip, and no other, holds `address`."""
    with _editing(fleet) as keys:
        keys.chips = {chip: held for chip, held in keys.chips.items() if held != address}
        keys.chips[mac] = address


def rename_node(fleet: Fleet, old: str, new: str) -> None:
    """`new`, which the fleet now has, takes the address of `old`, which takes the one it leaves."""
    with _editing(fleet) as keys:
        keys.addresses[new], keys.addresses[old] = keys.addresses[old], keys.addresses[new]


def check_size(fleet: Fleet) -> None:
    size = sum(group.count for group in fleet.groups)
    if size > MAX_ADDRESS:
        raise TorporError(
            f"{fleet.path or 'the fleet'} has {size:,} nodes, and one gateway has addresses for "
            f"{MAX_ADDRESS:,}; split it into several fleets (plan and simulate take it whole)"
        )


def assign_addresses(fleet: Fleet, keys: Keys) -> None:
    check_size(fleet)
    first = max(keys.addresses.values(), default=GATEWAY_ADDRESS) + 1
    new = [node.name for node in fleet.nodes if node.name not in keys.addresses]
    if first + len(new) - 1 > MAX_ADDRESS:
        raise TorporError(
            f"{key_path(fleet)}: {len(new)} new names need addresses, but only "
            f"{MAX_ADDRESS - first + 1} of {MAX_ADDRESS:,} are left, as a removed node keeps its "
            "own; use names that this fleet has had before, or start a second fleet"
        )
    keys.addresses.update({name: address for address, name in enumerate(new, first)})


@contextmanager
def _editing(fleet: Fleet) -> Iterator[Keys]:
    check_size(fleet)
    path = key_path(fleet)
    try:
        with FileLock(f"{path}.lock", timeout=_LOCK_WAIT_S):
            keys = _read(path) if path.exists() else Keys(secrets.token_bytes(KEY_BYTES), {})
            assign_addresses(fleet, keys)
            yield keys
            keep_out_of_git(path.parent, ("*.keys", "*.keys.*"))
            write_private(path, _encoded(keys))
    except Timeout:
        raise TorporError(
            f"{path} is locked by another torpor command; let that one end, then try again"
        ) from None
    except OSError as error:
        raise TorporError(
            f"{path}: cannot save the keys ({error.strerror}); "
            "keep the fleet file in a folder that you can write to"
        ) from None


def _encoded(keys: Keys) -> bytes:
    stored = {
        "version": _VERSION if keys.signing_key else 1,
        "master_key": keys.master_key.hex(),
        "generation": keys.generation,
        "addresses": keys.addresses,
        "chips": keys.chips,
    }
    if keys.signing_key:
        stored["signing_key"] = keys.signing_key.hex()
    return json.dumps(stored, indent=2).encode() + b"\n"


def _read(path: Path) -> Keys:
    try:
        stored = json.loads(path.read_bytes())
        if stored["version"] > _VERSION:
            raise TorporError(f"{path} was written by a newer Torpor; upgrade to use it")
        master_key = bytes.fromhex(stored["master_key"])
        keys = Keys(master_key, stored["addresses"], stored["generation"], stored["chips"])
        if stored["version"] > 1:
            keys.signing_key = bytes.fromhex(stored["signing_key"])
        if _is_sound(keys):
            return keys
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        pass  # the exception's own text could quote the key
    raise TorporError(
        f"{path} is damaged; restore it from a backup. Deleting it makes new keys, "
        "and every device must then be flashed again"
    )


def _is_sound(keys: Keys) -> bool:
    addresses = list(keys.addresses.values())
    numbers = [keys.generation, *addresses, *keys.chips.values()]
    return (
        len(keys.master_key) == KEY_BYTES
        and all(type(number) is int and number >= 0 for number in numbers)
        and all(GATEWAY_ADDRESS < address <= MAX_ADDRESS for address in addresses)
        and len(set(addresses)) == len(addresses)
    )
