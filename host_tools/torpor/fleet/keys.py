"""The private file beside a fleet file: the master key, and what must never be handed out twice."""

import hashlib
import json
import logging
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from filelock import FileLock, Timeout

from torpor.errors import TorporError
from torpor.files.private import keep_out_of_git, write_private
from torpor.files.units import quoted
from torpor.fleet.model import Fleet, Gateway
from torpor.fleet.signing import OPEN_SIGNING_KEY, is_signing_key, make_signing_key
from torpor_core.wire.keying import KEY_BYTES, MAX_ADDRESS, address_check, derive, node_key

GATEWAY_ADDRESS = 0
# Version 2 has a signing key, and 3 the keys of several gateways. A file has the lowest version
# that it can, and so shuts out only a Torpor that would drop a key as it saves the file.
_VERSION = 3
_LOCK_WAIT_S = 30
_log = logging.getLogger(__name__)


@dataclass
class Keys:
    master_key: bytes = field(repr=False)
    addresses: dict[str, int]  # also of nodes that have left the fleet, so that none is reused
    generation: int = 0  # of the newest image
    chips: dict[str, int] = field(default_factory=dict)  # by MAC: the address flashed onto it
    signing_key: bytes = field(default=b"", repr=False)  # the owner's; no device holds it
    # By name, once the fleet has had several. Also of those that have left it.
    gateways: dict[str, bytes] = field(default_factory=dict, repr=False)

    def for_gateway(self, gateway: Gateway) -> "Keys":
        """With that gateway's master key, from which no other gateway's follows."""
        return replace(self, master_key=self.gateways[gateway.name]) if self.gateways else self

    def update_keys(self, address: int) -> tuple[bytes, bytes, bytes]:
        """Whom a parcel is signed for, and the keys that encipher its versions 1 and 2.

        The first gateway could work out the first key, which is all that released nodes have.
        """
        number = address.to_bytes(2)
        return (
            number + bytes([address_check(self.master_key, address)]),
            node_key(self.master_key, address),
            derive(self.signing_key, b"U", number),
        )


def key_path(fleet: Fleet) -> Path:
    if fleet.path is None:
        raise TorporError("keys are kept beside a fleet file; save this fleet to a file first")
    return fleet.path.with_suffix(".keys")


def seeded_keys(fleet: Fleet, seed: int) -> Keys:
    """Keys for a virtual network. Anyone can work them out."""

    def key_of(*name: str) -> bytes:
        return hashlib.sha256(" ".join(("torpor", str(seed), *name)).encode()).digest()[:KEY_BYTES]

    keys = Keys(key_of(), {}, signing_key=OPEN_SIGNING_KEY)
    assign_addresses(fleet, keys)
    _assign_gateway_keys(fleet, keys, key_of)
    return keys


def open_keys(fleet: Fleet) -> Keys:
    """The fleet's keys. Creates the file, and gives new nodes their addresses."""
    check_size(fleet)
    path = key_path(fleet)
    if path.exists():
        keys = _read(path)  # needs no lock, so this works in a read-only folder too
        has_addresses = all(node.name in keys.addresses for node in fleet.nodes)
        if has_addresses and not _gateways_without_key(fleet, keys):
            return keys
    with _editing(fleet) as keys:
        return keys


def take_generation(fleet: Fleet, least: int = 0) -> int:
    """A number that no earlier image under these keys has had. It is saved before it is used."""
    with _editing(fleet) as keys:
        # The clock keeps it rising even after the file is restored from an old backup.
        keys.generation = max(keys.generation + 1, int(time.time()), least)
        return keys.generation


def ensure_signing_key(fleet: Fleet, *, seen_in: str = "") -> Keys:
    """The fleet's keys, with a new signing key if they had none.

    Raises if `seen_in` names a board or folder that shows that the fleet has had one.
    """
    keys = open_keys(fleet)
    if keys.signing_key:
        return keys
    path = key_path(fleet)
    with _editing(fleet) as keys:
        if keys.signing_key:
            return keys
        if seen_in:
            raise TorporError(
                f"{path} has no signing_key, but {seen_in} shows that this fleet has one; use the "
                "key file that has it. If that is lost, add --new-signing-key: the nodes flashed "
                "before then need the cable for their next update"
            )
        keys.signing_key = make_signing_key()
    _log.warning(
        "Made a signing key for updates by radio in %s; back that file up. If another copy of it "
        "has a signing_key already, flash with that copy instead: a node obeys only one",
        path,
    )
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


def _gateways_without_key(fleet: Fleet, keys: Keys) -> list[str]:
    names = [gateway.name for gateway in fleet.gateways]
    is_alone = len(names) == 1 and not keys.gateways
    return [] if is_alone else [name for name in names if name not in keys.gateways]


def _assign_gateway_keys(fleet: Fleet, keys: Keys, new_key: Callable[[str], bytes]) -> None:
    """The first keeps the master key. A new name gets a new key, which shuts a stolen one out."""
    gone = keys.gateways.keys() - {gateway.name for gateway in fleet.gateways}
    for name in _gateways_without_key(fleet, keys):
        keys.gateways[name] = new_key(name) if keys.gateways else keys.master_key
        if gone:
            _log.warning(
                "Gateway %s gets a new key. If it is only a new name for %s, give it that one's "
                "key under `gateways` in %s",
                quoted(name),
                " or ".join(map(quoted, sorted(gone))),
                key_path(fleet),
            )


@contextmanager
def _editing(fleet: Fleet) -> Iterator[Keys]:
    check_size(fleet)
    path = key_path(fleet)
    try:
        with FileLock(f"{path}.lock", timeout=_LOCK_WAIT_S):
            keys = _read(path) if path.exists() else Keys(secrets.token_bytes(KEY_BYTES), {})
            assign_addresses(fleet, keys)
            _assign_gateway_keys(fleet, keys, lambda _: secrets.token_bytes(KEY_BYTES))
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
        "version": _VERSION if keys.gateways else 2 if keys.signing_key else 1,
        "master_key": keys.master_key.hex(),
        "generation": keys.generation,
        "addresses": keys.addresses,
        "chips": keys.chips,
    }
    if keys.signing_key:
        stored["signing_key"] = keys.signing_key.hex()
    if keys.gateways:
        stored["gateways"] = {name: key.hex() for name, key in keys.gateways.items()}
    return json.dumps(stored, indent=2).encode() + b"\n"


def _read(path: Path) -> Keys:
    try:
        stored = json.loads(path.read_bytes())
        if stored["version"] > _VERSION:
            raise TorporError(f"{path} was written by a newer Torpor; upgrade to use it")
        master_key = bytes.fromhex(stored["master_key"])
        keys = Keys(master_key, stored["addresses"], stored["generation"], stored["chips"])
        if stored["version"] > 2 or "gateways" in stored:
            keys.gateways = {name: bytes.fromhex(key) for name, key in stored["gateways"].items()}
        if stored["version"] == 2 or "signing_key" in stored:
            keys.signing_key = bytes.fromhex(stored["signing_key"])
            if not is_signing_key(keys.signing_key):
                raise TorporError(f"{path}: signing_key is damaged; restore the file from a backup")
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
        all(len(key) == KEY_BYTES for key in (keys.master_key, *keys.gateways.values()))
        and all(type(number) is int and number >= 0 for number in numbers)
        and all(GATEWAY_ADDRESS < address <= MAX_ADDRESS for address in addresses)
        and len(set(addresses)) == len(addresses)
    )
