"""Fixed-point numbers with 64 fraction bits, and their three-byte form on the air.

Budgets run from below 1e-9 to above 10, and an ESP32 float has 24 bits, so scheduling uses
Python's unbounded integers: the results are the same on every interpreter.
"""

FRACTION_BITS = 64
ONE = 1 << FRACTION_BITS

_MANTISSA_BITS = 17
_MANTISSA_MASK = (1 << _MANTISSA_BITS) - 1
LARGEST_CODE = 0xFFFFFF


def multiply(a: int, b: int) -> int:
    return a * b >> FRACTION_BITS


def divide(a: int, b: int) -> int:
    return (a << FRACTION_BITS) // b


def bit_length(value: int) -> int:
    """As int.bit_length, which MicroPython lacks."""
    bits = 0
    for step in (64, 16, 4, 1):
        while value >> (step - 1):
            value >>= step
            bits += step
    return bits


def square_root(value: int) -> int:
    """Rounded down. Newton's method, from above."""
    if not value:
        return 0
    square = value << FRACTION_BITS
    root = 1 << ((bit_length(square) + 1) >> 1)
    while True:
        better = (root + square // root) >> 1
        if better >= root:
            return root
        root = better


def exp_minus(value: int) -> int:
    """exp(-value), as the 65536th power of a short series."""
    if value > 44 * ONE:
        return 0
    small = value >> 16
    result = ONE
    for term in (4, 3, 2, 1):
        result = ONE - multiply(result, small) // term
    for _ in range(16):
        result = multiply(result, result)
    return result


def to_code(value: int) -> int:
    """24 bits that hold `value`, rounded down by less than 2**-17. Codes sort as values do."""
    shift = max(bit_length(value) - _MANTISSA_BITS - 1, 0)
    return min((shift << _MANTISSA_BITS) + (value >> shift), LARGEST_CODE)


def from_code(code: int) -> int:
    shift = code >> _MANTISSA_BITS
    if not shift:
        return code
    return ((code & _MANTISSA_MASK) + _MANTISSA_MASK + 1) << (shift - 1)


def round_down(value: int) -> int:
    """The nearest value at or below `value` that a code holds."""
    return from_code(to_code(value))


def round_up(value: int) -> int:
    """The nearest value at or above `value` that a code holds, or the largest."""
    code = to_code(value)
    return from_code(code if from_code(code) >= value else min(code + 1, LARGEST_CODE))
