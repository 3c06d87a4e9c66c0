"""A sample on the air: one variable-length integer for each field."""


def pack_values(values: "list[int | None]") -> bytearray:
    """None, the value of a failed sensor, is 0; others are zigzag-coded plus one."""
    packed = bytearray()
    for value in values:
        code = 0 if value is None else 2 * value + 1 if value >= 0 else -2 * value
        while code > 0x7F:
            packed.append(code & 0x7F | 0x80)
            code >>= 7
        packed.append(code)
    return packed


def unpack_values(packed: bytes) -> "list[int | None]":
    values: "list[int | None]" = []
    code = shift = 0
    for byte in packed:
        code |= (byte & 0x7F) << shift
        shift += 7
        if byte < 0x80:
            values.append(None if not code else code >> 1 if code & 1 else -(code >> 1))
            code = shift = 0
    return values
