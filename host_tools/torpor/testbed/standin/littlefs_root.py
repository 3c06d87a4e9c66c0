"""Under MicroPython: mounts the device's flash as the root, with MicroPython's own littlefs."""

import vfs
import wire
from link import Halt, link

_BLOCK_BYTES = 4096
_BLOCK_COUNT = 4  # ioctl requests
_BLOCK_SIZE = 5
_BLOCK_ERASE = 6
_EIO = 5

_host = vfs.VfsPosix()


class _Flash:
    """Reads go straight to the image; writes go through the testbed, which may cut them short."""

    def __init__(self, path: str) -> None:
        self.image = _host.open(path, "rb")

    def readblocks(self, block: int, buffer: bytearray, offset: int = 0) -> None:
        self.image.seek(block * _BLOCK_BYTES + offset)
        self.image.readinto(buffer)

    def writeblocks(self, block: int, data: bytes, offset: int = 0) -> int:
        return self._write(wire.FLASH_PROGRAM, block * _BLOCK_BYTES + offset, data)

    def _write(self, code: int, address: int, data: bytes = b"") -> int:
        if link.scratch.get("flash") is not self:
            return -_EIO  # a file left open by an earlier boot, now being collected
        try:
            return -link.ask(code, address, data)
        except Halt:
            return -_EIO  # littlefs does not survive an exception; the next call raises it again

    def ioctl(self, request: int, argument: int) -> int:
        if request == _BLOCK_COUNT:
            return int(self.image.seek(0, 2)) // _BLOCK_BYTES
        if request == _BLOCK_ERASE:
            return self._write(wire.FLASH_ERASE, argument * _BLOCK_BYTES)
        return _BLOCK_BYTES if request == _BLOCK_SIZE else 0


def mount_root(path: str) -> "list[str]":
    """Returns the search path for imports."""
    unmount_root()
    flash = link.scratch["flash"] = _Flash(path)
    vfs.mount(vfs.VfsLfs2(flash, mtime=False), "/")  # times would make runs differ
    return ["", "/lib"]


def unmount_root() -> None:
    try:
        vfs.umount("/")
    except OSError:
        pass
    if "flash" in link.scratch:
        link.scratch.pop("flash").image.close()
