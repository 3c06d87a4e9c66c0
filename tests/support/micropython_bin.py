"""Files with the structure of a MicroPython release for the ESP32, but no real code.

The layout is that of ports/esp32/makeimg.py, and the formats are ESP-IDF's.
"""

import hashlib
import random
import struct
from functools import cache, reduce
from operator import xor

CHIP_IDS = {"esp32": 0, "esp32c3": 5, "esp32s3": 9}
MIB = 1 << 20
# Label, type, subtype, offset, size: partitions-4MiBplus.csv.
STOCK_PARTITIONS = (
    ("nvs", 1, 2, 0x9000, 0x6000),
    ("phy_init", 1, 1, 0xF000, 0x1000),
    ("factory", 0, 0, 0x10000, 0x1F0000),
)


def with_vfs(size, label="vfs"):
    """A table as it was up to v1.25."""
    return (*STOCK_PARTITIONS, (label, 1, 0x81, 0x200000, size))


def esp_image(chip, segments, flash_mib=4, min_revision=0):
    size_and_speed = (flash_mib.bit_length() - 1) << 4
    image = struct.pack("<BBBBI", 0xE9, len(segments), 2, size_and_speed, 0x40080000)
    image += struct.pack("<B3xHBHH4xB", 0xEE, CHIP_IDS[chip], 0, min_revision, 399, 1)
    checksum = 0xEF
    for address, content in segments:
        content += bytes(-len(content) % 4)
        image += struct.pack("<II", address, len(content)) + content
        checksum = reduce(xor, content, checksum)
    image += bytes(15 - len(image) % 16) + bytes([checksum])
    return image + hashlib.sha256(image).digest()


def partition_table(partitions):
    rows = b"".join(
        struct.pack("<2sBBII16sI", b"\xaa\x50", kind, subtype, offset, size, label.encode(), 0)
        for label, kind, subtype, offset, size in partitions
    )
    return (rows + b"\xeb\xeb" + b"\xff" * 14 + hashlib.md5(rows).digest()).ljust(0xC00, b"\xff")


def application(chip, banner, described=(b"", b""), code_bytes=40_000):
    """`described` is the descriptor's version and project name, which releases leave empty."""
    descriptor = struct.pack(
        "<II8x32s32s16s16s32s", 0xABCD5432, 0, *described, b"12:00:00", b"Apr  6 2026", b"v5.5.1"
    ).ljust(256, b"\0")
    constants = descriptor + b"3.4.0; " + banner.encode() + b"\0"
    code = random.Random(banner).randbytes(code_bytes)
    return esp_image(chip, [(0x3F400020, constants), (0x400D0020, code)])


@cache
def micropython_bin(
    chip,
    banner="MicroPython v1.28.0 on 2026-04-06",
    partitions=STOCK_PARTITIONS,
    described=(b"", b""),
    **header,
):
    offset = 0x1000 if chip == "esp32" else 0
    bootloader = esp_image(chip, [(0x3FFF0030, random.Random(0).randbytes(4000))], **header)
    content = bootloader.ljust(0x8000 - offset, b"\xff") + partition_table(partitions)
    return content.ljust(0x10000 - offset, b"\xff") + application(chip, banner, described)
