"""The host's patches against the node's reader, and the reader against anything."""

import hashlib
import io
import random
import struct
import zlib
from dataclasses import replace

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from hypothesis import given, settings
from hypothesis import strategies as st

from support.fleets import make_fleet
from torpor.fleet.keys import seeded_keys
from torpor.fleet.signing import make_signing_key, public_key, sign
from torpor.update.parcel import make_patch, make_steps, seal_parcel
from torpor_core.wire.keying import address_check, node_key
from torpor_node.update.patch import patched


def rebuilt(old, steps, size):
    def read_old(offset, length):
        assert 0 <= offset <= len(old) - length, "outside the old program"
        return bytearray(old[offset : offset + length])

    return b"".join(patched(io.BytesIO(steps).read, read_old, len(old), size))


def edited(old, rng):
    """Pieces moved, changed and added, so that the steps also jump backwards."""
    pieces = [bytearray(old[start : start + 700]) for start in range(0, len(old), 700)]
    rng.shuffle(pieces)
    for piece in pieces:
        piece[rng.randrange(len(piece))] ^= 0x80
        piece += rng.randbytes(rng.choice((0, 3, 300)))
    return b"".join(pieces)


@pytest.mark.parametrize("seed", range(5))
def test_the_reader_rebuilds_what_bsdiff_describes(seed):
    rng = random.Random(seed)
    old = rng.randbytes(8000)
    new = edited(old, rng)
    patch = make_patch(old, new)
    assert rebuilt(old, zlib.decompress(patch, -10), len(new)) == new
    assert len(patch) < len(new) - len(old) + 400


_NUMBERS = st.integers(0, 600) | st.integers(0, 2**32 - 1)
_STEPS = st.tuples(_NUMBERS, _NUMBERS, st.integers(-600, 600) | st.integers(-(2**31), 2**31 - 1))


@settings(max_examples=max(400, settings().max_examples))
@given(st.lists(_STEPS, max_size=5), st.integers(0, 900), st.integers(1, 1500), st.binary())
def test_any_patch_gives_the_stated_size_or_is_refused(steps, old_bytes, new_bytes, noise):
    patch = b"".join(struct.pack("<IIi", *each) + bytes(sum(each[:2]) % 1300) for each in steps)
    try:
        assert len(rebuilt(bytes(old_bytes), patch + noise, new_bytes)) == new_bytes
    except ValueError as error:
        assert error.args == ("patch",)


def test_every_damaged_or_cut_patch_stays_within_bounds():
    rng = random.Random(1)
    old = rng.randbytes(2100)
    new = edited(old, rng)
    steps = make_steps(old, new)
    for length in range(0, len(steps), 7):
        with pytest.raises(ValueError, match="patch"):
            rebuilt(old, steps[:length], len(new))
    refused = 0
    for bit in range(8 * 12):  # of the first step
        damaged = bytearray(steps)
        damaged[bit // 8] ^= 1 << bit % 8
        try:
            assert len(rebuilt(old, bytes(damaged), len(new))) == len(new)
        except ValueError:
            refused += 1
    assert refused > 60


def test_a_signature_is_standard_rsa_2048():
    key = make_signing_key()
    public = rsa.RSAPublicNumbers(65537, int.from_bytes(public_key(key))).public_key()
    assert public.key_size == 2048
    public.verify(sign(key, b"message"), b"message", padding.PKCS1v15(), hashes.SHA256())


def deciphered(parcel, secret):
    """By the manual, and with its words: nodes in the field cannot learn others."""
    key = hashlib.sha256(secret + b"update").digest()[:16]
    block, clear = parcel[9:25], b""
    for start in range(305, len(parcel), 16):
        block = Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(block)
        clear += bytes(a ^ b for a, b in zip(parcel[start : start + 16], block, strict=False))
    return clear


def test_a_parcel_for_a_released_node_has_the_format_that_it_reads():
    keys, patch = seeded_keys(make_fleet({"count": 2}), 0), bytes(range(70))
    parcel = seal_parcel(keys, 2, 7, b"old", b"new", patch)
    digests = hashlib.sha256(b"new").digest() + hashlib.sha256(b"old").digest()[:8]
    assert parcel[:49] == bytes([1, 7, 0, 0, 0, 3, 0, 0, 0]) + digests
    assert deciphered(parcel, node_key(keys.master_key, 2)) == patch
    signed = bytes([0, 2, address_check(keys.master_key, 2)]) + parcel[:49] + parcel[305:]
    public = rsa.RSAPublicNumbers(65537, int.from_bytes(public_key(keys.signing_key))).public_key()
    public.verify(parcel[49:305], signed, padding.PKCS1v15(), hashes.SHA256())


def test_a_parcel_for_a_newer_node_shows_its_patch_to_no_gateway_and_no_other_node():
    keys, patch = seeded_keys(make_fleet({"count": 2}), 0), b"its keys for other gateways"
    own, others = (keys.update_keys(address)[2] for address in (1, 2))
    parcel = seal_parcel(keys, 1, 7, b"a program with " + own, b"new", patch)
    assert parcel[0] == 2 and deciphered(parcel, own) == patch
    thiefs = replace(keys, signing_key=b"").update_keys(1)
    assert all(deciphered(parcel, secret) != patch for secret in (others, *thiefs))
