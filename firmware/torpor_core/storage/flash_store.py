"""Small records in flash. littlefs commits a file whole as it closes; a second copy guards
against damage. `torpor flash` carries every /state_* file over to new firmware."""

from torpor_core.storage.records import unwrap_record, wrap_record

_COPIES = ("/state_%s.a", "/state_%s.b")


def read_record(name: str, version: int) -> "bytes | None":
    for pattern in _COPIES:
        try:
            with open(pattern % name, "rb") as file:
                content = unwrap_record(version, file.read())
        except OSError:
            continue
        if content is not None:
            return content
    return None


def write_record(name: str, version: int, content: bytes) -> bool:
    """False if the filesystem is full or damaged, which must not stop a device."""
    record = wrap_record(version, content)
    written = False
    for pattern in _COPIES:
        try:
            with open(pattern % name, "wb") as file:
                file.write(record)
        except OSError:
            break  # leave the other copy as it is
        written = True
    return written
