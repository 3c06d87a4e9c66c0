"""The owner's RSA key, which signs updates. It is kept as two primes; nodes get their product."""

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


def public_key(signing_key: bytes) -> bytes:
    p, q = _primes(signing_key)
    return (p * q).to_bytes(SIGNATURE_BYTES)


def sign(signing_key: bytes, message: bytes) -> bytes:
    from cryptography.hazmat.primitives import hashes
    from cryptography.hazmat.primitives.asymmetric import padding, rsa

    p, q = _primes(signing_key)
    d = pow(PUBLIC_EXPONENT, -1, (p - 1) * (q - 1))
    public = rsa.RSAPublicNumbers(PUBLIC_EXPONENT, p * q)
    numbers = rsa.RSAPrivateNumbers(p, q, d, d % (p - 1), d % (q - 1), pow(q, -1, p), public)
    # Testing the primes again would take 0.2 s for each node. The key is our own.
    key = numbers.private_key(unsafe_skip_rsa_key_validation=True)
    return key.sign(message, padding.PKCS1v15(), hashes.SHA256())
