"""Under MicroPython: mounts the device's flash as the root, with MicroPython's own littlefs."""

import builtins
import io
import sys

import counted_files
import vfs
import wire
from chip_times import BOOT_SCRIPT_US, LITTLEFS_READ_US, RAW_READ_NS_PER_BYTE
from counted_files import Counted, plainly
from link import Halt, link
from partitions import BLOCK_COUNT, BLOCK_ERASE, BLOCK_SIZE, Partition

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

modules, path = sys.modules, sys.path
_host = counted_files.host
_OWN_FRAMES = ("worker.py", "littlefs_root.py", "counted_files.py")
_resident: "set[str]" = set()


class _Blocks:
    """A partition as littlefs may use it here: it does not survive an exception."""

    def __init__(self, partition: Partition) -> None:
        self._partition = partition
        self._start = partition.address - wire.FILESYSTEM_ADDRESS
        self._image = link.scratch["image"]

    def readblocks(self, block: int, buffer: bytearray, offset: int = 0) -> None:
        link.littlefs_us += LITTLEFS_READ_US + len(buffer) * RAW_READ_NS_PER_BYTE // 1000
        self._image.seek(self._start + block * wire.SECTOR_BYTES + offset)
        self._image.readinto(buffer)

    def writeblocks(self, block: int, data: bytes, offset: int = 0) -> int:
        return self._write(self._partition.writeblocks, block, data, offset)

    def _write(self, action: "Any", *arguments: object) -> int:
        if link.scratch.get("image") is not self._image:
            return -wire.EIO  # a file left open by an earlier boot, now being collected
        try:
            action(*arguments)
        except OSError as error:
            return -abs(int(error.args[0]))
        except Halt:
            return -wire.EIO  # the next call raises it again
        return 0

    def ioctl(self, request: int, argument: int) -> int:
        if request == BLOCK_ERASE:
            return self._write(self._partition.ioctl, request, argument)
        return self._partition.ioctl(request, 0) if request in (BLOCK_COUNT, BLOCK_SIZE) else 0


class _Vfs:
    """`vfs`, whose names `os` has too."""

    def VfsLfs2(self, blocks: "Any", **options: "Any") -> "Any":
        options["mtime"] = False  # times would make runs differ
        return vfs.VfsLfs2(_Blocks(blocks) if isinstance(blocks, Partition) else blocks, **options)

    def mount(self, filesystem: "Any", point: str, **options: "Any") -> None:
        if isinstance(filesystem, Partition):
            filesystem = self.VfsLfs2(filesystem)
        vfs.mount(Counted(filesystem), point, **options)
        link.scratch["mounts"].append(point)

    def umount(self, point: str) -> None:
        vfs.umount(point)
        link.scratch["mounts"].remove(point)

    def stat(self, name: str) -> object:
        return plainly(_os.stat, name)

    def __getattr__(self, name: str) -> object:
        return getattr(_os, name)


_os = __import__("os")
files = _Vfs()


def install(standins: "dict[str, Any]") -> None:
    modules.update(standins)
    builtins.repr = standins["sys"].describe
    modules["vfs"] = files  # type: ignore[assignment]
    _resident.update(modules)
    counted_files.install()


def mount_root(image: str) -> "list[str]":
    """As the port's _boot.py does. Returns the search path for imports."""
    try:
        vfs.umount("/")  # the host's own
    except OSError:
        pass
    link.scratch["image"] = _host.open(image, "rb")
    link.scratch["mounts"] = []
    flashbdev = modules["flashbdev"] = type("flashbdev", (), {"bdev": Partition("vfs")})  # type: ignore[assignment]
    files.mount(flashbdev.bdev, "/")  # type: ignore[attr-defined]
    _os.chdir("/")
    link.charge(wire.LOADING, BOOT_SCRIPT_US)
    link.collect()
    return ["", ".frozen", "/lib"]


def run_main(print_to_uart: "Any", namespace: "dict[str, Any] | None" = None) -> None:
    builtins.print = print_to_uart
    namespace = namespace or {"__name__": "__main__"}
    for name in ("boot.py", "main.py"):
        try:
            _os.stat(name)
        except OSError:
            continue
        with open(name) as file:
            source = file.read()
        counted_files.charge_compiling(len(source))
        exec(compile(source, name, "exec"), namespace)


def describe(error: BaseException) -> str:
    text = io.StringIO()
    sys.print_exception(error, text)  # type: ignore[attr-defined]
    lines = text.getvalue().split("\n")
    return "\n".join(line for line in lines if not any(name in line for name in _OWN_FRAMES))


def unmount_root() -> None:
    """Forgets all that the firmware has loaded."""
    for point in link.scratch.pop("mounts", ()):
        vfs.umount(point)
    if "image" in link.scratch:
        link.scratch.pop("image").close()
    for name in list(modules):
        if name not in _resident:
            del modules[name]
