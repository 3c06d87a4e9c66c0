"""`sys`, with the standard streams on a virtual UART at 115200 baud."""

import sys

import wire
from link import link
from root import root

_BYTE_US = 87
_FIFO_BYTES = 128
_READABLE, _WRITABLE = 1, 4

_repr = repr

platform = "esp32"
modules, path = root.modules, root.path


class _Uart:
    def __init__(self) -> None:
        self.buffer = self

    def write(self, data: "bytes | str") -> int:
        """Blocks until the rest fits the transmit buffer."""
        data = data.replace("\n", "\r\n").encode() if isinstance(data, str) else data
        link.spend(0)
        drained_us = max(link.scratch.get("uart_us", 0), link.now_us) + len(data) * _BYTE_US
        link.scratch["uart_us"] = drained_us
        link.spend(max(drained_us - _FIFO_BYTES * _BYTE_US - link.now_us, 0))
        if link.boot["native_usb"]:
            link.ask(wire.USB_WRITE, 0, data)
        else:
            link.tell(wire.SERIAL_WRITE, 0, data)
        return len(data)

    def ioctl(self, _: int, events: int) -> int:
        """For `select.poll`. Only native USB ever says that it can be written to."""
        writable = events & _WRITABLE and link.boot["native_usb"] and link.ask(wire.USB_WRITE)
        return events & (_READABLE * link.input_waiting | _WRITABLE * bool(writable))

    def read(self, count: int) -> bytes:
        data = b""
        while len(data) < count:
            if not link.input_waiting:
                link.ask(wire.WAIT, -1)
            link.ask(wire.SERIAL_READ)
            data += link.data
        return data


stdin = stdout = stderr = _Uart()


def describe(value: object) -> str:
    """`repr`. MicroPython forgets the exception in hand once another has been handled."""
    if isinstance(value, Exception):
        link.scratch["described"] = value
    return _repr(value)


def print_to_uart(*values: object, sep: str = " ", end: str = "\n") -> None:
    line = sep.join(str(value) for value in values)
    stdout.write(line + end)
    error = link.scratch.pop("described", None) or (hasattr(sys, "exc_info") and sys.exc_info()[1])
    if isinstance(error, Exception) and _repr(error) in line:
        report(wire.PRINTED_OS_ERROR if isinstance(error, OSError) else wire.PRINTED, line, error)


def report(kind: int, line: str, error: BaseException) -> None:
    """To the testbed. The board itself would only print the line."""
    link.tell(wire.EXCEPTION, kind, (line.strip() + "\0" + root.describe(error))[-4000:].encode())


def print_exception(error: BaseException, file: "_Uart" = stdout) -> None:
    file.write(root.describe(error))


def __getattr__(name: str) -> object:
    return getattr(sys, name)
