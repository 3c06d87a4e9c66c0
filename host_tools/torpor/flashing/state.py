"""What a deployed device has written to its flash, and the host's copy during an update."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

from littlefs import LittleFS, LittleFSError, UserContext

from torpor.errors import TorporError
from torpor.files.private import write_private
from torpor.flashing.devices import LABEL_FILE, Label
from torpor.flashing.partitions import (
    SECTOR_BYTES,
    TABLE_BYTES,
    TABLE_OFFSET,
    Partition,
    PartitionTable,
    parse_table,
)
from torpor.fleet import Fleet
from torpor.fleet.keys import key_path
from torpor.image.filesystem import LOADER_FILE
from torpor.image.littlefs_image import reserved_path
from torpor_core.storage.records import unwrap_record
from torpor_node.boot import flash_map
from torpor_node.history.sizes import CELL_BYTES, CELLS_IN_A_BLOCK

_STATE_PREFIX = "state_"
_HISTORY_PREFIX = "history/"
_PAGE_VERSION, _PAGE_IN_CELL = 1, slice(8, 505)  # torpor_node/history/ring.py
_COPY_VERSION = 1
_BLANK = b"\xff"


class Readable(Protocol):
    def read(self, offset: int, length: int) -> bytes: ...

    def holds(self, offset: int, content: bytes) -> bool: ...


@dataclass(frozen=True, slots=True)
class State:
    label: Label
    files: dict[str, bytes]  # and raw blocks that are not blank
    has_loader: bool = False  # and so it has been given the public half of a signing key

    def in_filesystem(self) -> dict[str, bytes]:
        return {name: x for name, x in self.files.items() if not name.startswith(_HISTORY_PREFIX)}

    def history(self) -> bytes:
        names = (f"{_HISTORY_PREFIX}{block}" for block in range(flash_map.HISTORY_BLOCKS))
        return b"".join(self.files.get(name, _BLANK * SECTOR_BYTES) for name in names)


class _FlashOnDemand(UserContext):
    """Reads only the blocks that littlefs asks for. All 6 MiB would take minutes."""

    def __init__(self, chip: Readable, offset: int, size: int) -> None:
        super().__init__(buffsize=SECTOR_BYTES)
        self._chip, self._offset, self._size = chip, offset, size
        self._blocks: dict[int, bytes] = {}
        self.failure: BaseException | None = None

    def read(self, cfg: object, block: int, off: int, size: int) -> bytearray:
        inside = (block + 1) * SECTOR_BYTES <= self._size
        if inside and block not in self._blocks and self.failure is None:
            try:
                start = self._offset + block * SECTOR_BYTES
                self._blocks[block] = self._chip.read(start, SECTOR_BYTES)
            except BaseException as error:  # it cannot pass through littlefs's C code
                self.failure = error
        return bytearray(self._blocks.get(block, b"\xff" * SECTOR_BYTES)[off : off + size])


def read_state(chip: Readable, flash_bytes: int) -> State | None:
    """None unless the flash holds a filesystem that Torpor made."""
    try:
        table = parse_table(chip.read(TABLE_OFFSET, TABLE_BYTES))
    except TorporError:
        return None
    area = table.filesystem(flash_bytes)
    flash = _FlashOnDemand(chip, area.offset, min(area.end, flash_bytes) - area.offset)
    filesystem = LittleFS(flash, mount=False, block_size=SECTOR_BYTES, block_count=0)
    try:
        filesystem.mount()
        label, names = Label.decode(_read_file(filesystem, LABEL_FILE)), filesystem.listdir("/")
    except (LittleFSError, OSError, UnicodeError):
        label, names = None, []
    files = {name: _read_file(filesystem, name) for name in names if name.startswith(_STATE_PREFIX)}
    if flash.failure:
        raise flash.failure
    if not label:
        return None
    if has_loader := LOADER_FILE in names:
        # The filesystem is older than the table if a flashing broke off between the two.
        is_its_table = filesystem.block_count * SECTOR_BYTES == area.size
        files |= _journal(chip, area) | (_history(chip, table, area) if is_its_table else {})
    return State(label, {name: x for name, x in files.items() if x.strip(_BLANK)}, has_loader)


def _journal(chip: Readable, area: Partition) -> dict[str, bytes]:
    blocks = range(flash_map.JOURNAL_BLOCK, flash_map.JOURNAL_BLOCK + flash_map.JOURNAL_BLOCKS)
    return {reserved_path(block): _read_block(chip, area, block) for block in blocks}


def _history(chip: Readable, table: PartitionTable, area: Partition) -> dict[str, bytes]:
    """Without a partition it is in the scratch blocks, which are a shorter ring."""
    if own := table.data(flash_map.HISTORY_PARTITION):
        blocks = range(own.size // SECTOR_BYTES)
        return {f"{_HISTORY_PREFIX}{block}": _read_block(chip, own, block) for block in blocks}
    placed = {}
    for block in range(flash_map.SCRATCH_BLOCKS):
        content = _read_block(chip, area, flash_map.SCRATCH_BLOCK + block)
        for start in range(0, len(content), CELL_BYTES):
            if page := unwrap_record(_PAGE_VERSION, content[start:][_PAGE_IN_CELL]):
                serial = int.from_bytes(page[:4], "little")
                place = serial // CELLS_IN_A_BLOCK % flash_map.HISTORY_BLOCKS
                placed[f"{_HISTORY_PREFIX}{place}"] = content
    return placed


def _read_block(chip: Readable, area: Partition, block: int) -> bytes:
    offset = area.offset + block * SECTOR_BYTES
    return b"" if chip.holds(offset, _BLANK * SECTOR_BYTES) else chip.read(offset, SECTOR_BYTES)


def _read_file(filesystem: LittleFS, name: str) -> bytes:
    """Empty if damaged: the device could not have read it either."""
    try:
        with filesystem.open(name, "rb") as file:
            return bytes(file.read())
    except (LittleFSError, OSError):
        return b""


def copy_path(fleet: Fleet, mac: str) -> Path:
    return Path(f"{key_path(fleet)}.{mac.replace(':', '')}.state")


def save_copy(path: Path, state: State) -> None:
    files = {name: content.hex() for name, content in state.files.items()}
    stored = {"version": _COPY_VERSION, "label": state.label.encode().decode(), "files": files}
    write_private(path, json.dumps(stored).encode())


def with_copy(on_board: State | None, path: Path) -> State | None:
    """Fill in what an interrupted update has erased. What the board still has is no older."""
    if not path.exists():
        return on_board
    copy = _load_copy(path)
    if on_board is None:
        return copy
    if on_board.label != copy.label:
        return on_board
    return replace(on_board, files=copy.files | on_board.files)


def _load_copy(path: Path) -> State:
    try:
        stored = json.loads(path.read_bytes())
        if stored["version"] > _COPY_VERSION:
            raise TorporError(f"{path} was written by a newer Torpor; upgrade to use it")
        if label := Label.decode(stored["label"].encode()):
            return State(label, {name: bytes.fromhex(x) for name, x in stored["files"].items()})
    except (ValueError, TypeError, KeyError, AttributeError):
        pass
    raise TorporError(f"{path}, this board's saved state, is damaged; use --erase to start afresh")
