"""The programs by way of which a node gets a change that is too large for one parcel.

Each is the program that the node runs, with more of the new one behind its last file. Nothing reads
those bytes until the last patch copies them into place.
"""

from dataclasses import replace

from torpor.image.bundle.compiler import compile_mpy
from torpor.image.program import pack_program, program_files
from torpor.update.archive import LARGEST_PARCEL_BYTES, Edition
from torpor.update.parcel import make_patch
from torpor_core.wire.update_format import PATCH_AT
from torpor_node.boot.flash_map import LARGEST_PROGRAM_BYTES, SCRATCH_BLOCK

MOST_STAGES = 3

# The installer of release 7d7e607 deciphers the whole patch into one growing buffer, which a real
# heap does not survive. Its own names differ from node to node, but it alone holds this constant,
# and it calls BytesIO and aes by those names. So a module of ours takes its place, loads it, and
# gives it a buffer that keeps nothing and deciphers the patch again as it is read.
_IN_THE_INSTALLER = bytes.fromhex("3031300d060960864801650304020105000420")
_WRAPPER = f"""\
import _installer
from _installer import *
from flashbdev import bdev
from uio import IOBase

class Patch(IOBase):
    size = 0

    def write(self, piece):
        self.size += len(piece)

    def seek(self, start):
        self.unread = deciphered(self.size)

    def readinto(self, buffer):
        for byte in self.unread:
            buffer[0] = byte
            return 1
        return 0

def noting_aes(*arguments):
    global cipher
    cipher = aes(*arguments)
    return aes(*arguments)

def deciphered(size):
    for start in range(0, size, 512):
        piece = bytearray(min(size - start, 512))
        bdev.readblocks({SCRATCH_BLOCK}, piece, {PATCH_AT} + start)
        for byte, mask in zip(piece, cipher.encrypt(bytes(512))):
            yield byte ^ mask

_installer.BytesIO, _installer.aes = Patch, noting_aes
"""


def stages_between(
    old: Edition, running: int, new: bytes, generation: int
) -> dict[int, Edition] | None:
    """By generation, each just below the `generation` of `new`. None if there is no way."""
    if _spare_bytes(old, new) >= 0:
        return {}
    files = program_files(old.program)
    cargo = b"".join(file for file in program_files(new).values() if file not in files.values())
    if old.largest_parcel_bytes < LARGEST_PARCEL_BYTES:
        files = _with_installer_mended(files)
    carrier = pack_program(files)
    cargo = cargo[: max(LARGEST_PROGRAM_BYTES - len(carrier), 0)]
    stages: dict[int, Edition] = {}
    for number in range(generation - MOST_STAGES, generation):
        stamped = _restamped(carrier, running, number)
        if stamped is None or len(stamped) > LARGEST_PROGRAM_BYTES:
            return None
        program = stamped + cargo
        while (missing_bytes := -_spare_bytes(old, program)) > 0:
            if len(program) == len(stamped):
                return None
            program = program[: max(len(program) - missing_bytes - 64, len(stamped))]
        old = stages[number] = replace(
            old, program=program, largest_parcel_bytes=LARGEST_PARCEL_BYTES
        )
        if _spare_bytes(old, new) >= 0:
            return stages
    return None


def _spare_bytes(old: Edition, new: bytes) -> int:
    return old.largest_parcel_bytes - PATCH_AT - len(make_patch(old.program, new))


def _with_installer_mended(files: dict[str, bytes]) -> dict[str, bytes]:
    (path,) = (path for path, file in files.items() if _IN_THE_INSTALLER in file)
    return files | {path: compile_mpy("", _WRAPPER), "_installer.mpy": files[path]}


def _restamped(program: bytes, old: int, new: int) -> bytes | None:
    """An .mpy file holds a number of over 30 bits, as any Unix time is, in decimal digits."""
    before, after = b"%d" % old, b"%d" % new
    if not 1 << 30 <= old < new or len(before) != len(after) or program.count(before) != 1:
        return None
    return program.replace(before, after)
