"""The owner's RSA key, which signs updates. It is kept as two primes; nodes get their product."""

from functools import lru_cache

from torpor.errors import TorporError
from torpor_core.wire.update_format import PUBLIC_EXPONENT, SIGNATURE_BYTES

_PRIME_BYTES = SIGNATURE_BYTES // 2


def _joined(p: int, q: int) -> bytes:
    return p.to_bytes(_PRIME_BYTES) + q.to_bytes(_PRIME_BYTES)


def _primes(signing_key: bytes) -> tuple[int, int]:
    return int.from_bytes(signing_key[:_PRIME_BYTES]), int.from_bytes(signing_key[_PRIME_BYTES:])


# For virtual networks, which must be repeatable: the two largest primes of this size.
OPEN_SIGNING_KEY = _joined(2**1024 - 105, 2**1024 - 179)


def make_signing_key() -> bytes:
    from cryptography.hazmat.primitives.asymmetric import rsa

    numbers = rsa.generate_private_key(PUBLIC_EXPONENT, 8 * SIGNATURE_BYTES).private_numbers()
    return _joined(numbers.p, numbers.q)


@lru_cache(maxsize=4)
def is_signing_key(signing_key: bytes) -> bool:
    """Fermat's test, which a damaged number does not pass by chance unless it is a prime."""
    return len(signing_key) == SIGNATURE_BYTES and all(
        prime.bit_length() == 8 * _PRIME_BYTES
        and prime % PUBLIC_EXPONENT != 1
        and pow(2, prime - 1, prime) == 1
        for prime in _primes(signing_key)
    )


def public_key(signing_key: bytes) -> bytes:
    p, q = _primes(signing_key)
    return (p * q).to_bytes(SIGNATURE_BYTES)


def sign(signing_key: bytes, message: bytes) -> bytes:
    """Verified, because one wrong signature gives a prime away to whoever hears it."""
    from cryptography.exceptions import InvalidSignature
    from cryptography.hazmat.primitives import hashes
    from cryptography.hazmat.primitives.asymmetric import padding, rsa

    p, q = _primes(signing_key)
    scheme = padding.PKCS1v15(), hashes.SHA256()
    try:
        d = pow(PUBLIC_EXPONENT, -1, (p - 1) * (q - 1))
        public = rsa.RSAPublicNumbers(PUBLIC_EXPONENT, p * q)
        numbers = rsa.RSAPrivateNumbers(p, q, d, d % (p - 1), d % (q - 1), pow(q, -1, p), public)
        # The library's test of the primes would take 0.2 s for each node.
        signature = numbers.private_key(unsafe_skip_rsa_key_validation=True).sign(message, *scheme)
        public.public_key().verify(signature, message, *scheme)
    except (InvalidSignature, ValueError):
        raise TorporError(
            "the key file's signing_key is damaged, so nothing was signed; "
            "restore the file from a backup"
        ) from None
    return signature
