"""Sleep times from random bits, in small integers."""

RANDOM_BITS = 30
_LN2_Q14 = 11357


def exponential_ms(mean_ms: int, uniform: int) -> int:
    """-mean × ln(u), for `uniform` of RANDOM_BITS bits. The logarithm is found bit by bit."""
    uniform |= 1
    halvings = 1
    while uniform < 1 << (RANDOM_BITS - 1):
        uniform <<= 1
        halvings += 1
    mantissa = uniform >> (RANDOM_BITS - 15)  # from 1 to 2, with 14 fraction bits
    fraction = 0
    for _ in range(14):
        mantissa = mantissa * mantissa >> 14
        carry = mantissa >> 15
        mantissa >>= carry
        fraction = 2 * fraction + carry
    return (mean_ms * ((halvings << 14) - fraction) * _LN2_Q14 + (1 << 27)) >> 28


def spread_ms(mean_ms: int, most_ms: int, uniform: int) -> int:
    """Uniform within `most_ms` of the mean."""
    return mean_ms - most_ms + ((2 * most_ms + 1) * uniform >> RANDOM_BITS)
