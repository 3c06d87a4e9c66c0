import random

import pytest
from littlefs import LittleFS, LittleFSError, UserContext

from torpor.image.littlefs_image import LITTLEFS_OPTIONS, build_filesystem, reserved_files
from torpor_node.boot.flash_map import BLOCK_BYTES, END_BLOCK, JOURNAL_BLOCK

RAW = random.Random(1).randbytes((END_BLOCK - JOURNAL_BLOCK) * BLOCK_BYTES)
FILES = {"_node.mpy": bytes(900), "main.py": b"pass", "torpor.json": b"{}", "lib/a.py": b"a = 1"}


@pytest.mark.parametrize("blocks", [64, 512])
def test_a_user_who_fills_the_filesystem_overwrites_no_raw_block(blocks):
    image = bytearray(build_filesystem(FILES | reserved_files(JOURNAL_BLOCK, RAW), blocks))
    filesystem = LittleFS(UserContext(buffer=image), block_count=blocks, **LITTLEFS_OPTIONS)
    with pytest.raises((LittleFSError, OSError), match=r"NOSPC|No space"):
        for number in range(blocks):
            with filesystem.open(f"log{number}", "wb") as file:
                file.write(bytes(8 * BLOCK_BYTES))
    assert filesystem.context.buffer[JOURNAL_BLOCK * BLOCK_BYTES : END_BLOCK * BLOCK_BYTES] == RAW
    for path, content in FILES.items():
        with filesystem.open(path, "rb") as file:
            assert file.read() == content


@pytest.mark.parametrize("restored", [False, True])
def test_nor_does_one_who_deletes_every_file_or_restores_them_from_a_copy(restored):
    image = bytearray(build_filesystem(FILES | reserved_files(JOURNAL_BLOCK, RAW), 72))
    filesystem = LittleFS(UserContext(buffer=image), block_count=72, **LITTLEFS_OPTIONS)
    paths = [f"{folder}/{name}" for folder, _, names in filesystem.walk("/") for name in names]
    assert {path.lstrip("/") for path in paths} == FILES.keys()
    for path in [] if restored else filesystem.listdir("/"):
        filesystem.remove(path, recursive=True)
    for path in 50 * (paths if restored else ["a", "log", "z", "zz"]):
        with filesystem.open(path, "wb") as file:
            file.write(bytes(300))
    assert filesystem.context.buffer[JOURNAL_BLOCK * BLOCK_BYTES : END_BLOCK * BLOCK_BYTES] == RAW
