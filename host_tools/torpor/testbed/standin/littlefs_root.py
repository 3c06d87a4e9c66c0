"""Under MicroPython: mounts the device's flash as the root, with MicroPython's own littlefs."""

import vfs
import wire
from link import link

_BLOCK_BYTES = 4096
_BLOCK_COUNT = 4  # ioctl requests
_BLOCK_SIZE = 5
_BLOCK_ERASE = 6

_host = vfs.VfsPosix()


class _Flash:
    """Reads go straight to the image; writes go through the testbed, which may cut them short."""

    def __init__(self, path: str) -> None:
        self.image = _host.open(path, "rb")

    def readblocks(self, block: int, buffer: bytearray, offset: int = 0) -> None:
        self.image.seek(block * _BLOCK_BYTES + offset)
        self.image.readinto(buffer)

    def writeblocks(self, block: int, data: bytes, offset: int = 0) -> int:
        return -link.ask(wire.FLASH_PROGRAM, block * _BLOCK_BYTES + offset, data)

    def ioctl(self, request: int, argument: int) -> int:
        if request == _BLOCK_COUNT:
            return int(self.image.seek(0, 2)) // _BLOCK_BYTES
        if request == _BLOCK_ERASE:
            return -link.ask(wire.FLASH_ERASE, argument * _BLOCK_BYTES)
        return _BLOCK_BYTES if request == _BLOCK_SIZE else 0


def mount_root(path: str) -> "list[str]":
    """Returns the search path for imports."""
    unmount_root()
    flash = link.scratch["flash"] = _Flash(path)
    vfs.mount(vfs.VfsLfs2(flash, mtime=False), "/")  # times would make runs differ
    return [""]


def unmount_root() -> None:
    try:
        vfs.umount("/")
    except OSError:
        pass
    if "flash" in link.scratch:
        link.scratch.pop("flash").image.close()
