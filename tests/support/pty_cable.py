"""A serial cable made of a pseudo-terminal, which can be pulled and plugged in again."""

import os
from contextlib import suppress


class Cable:
    """`path` is a link to the host's end, as udev makes one under /dev/serial.

    A program may reopen a port that has gone, and by then the pty's own name may be another test's.
    """

    def __init__(self, path):
        self.path = path
        self._ends = None
        self.plug()

    def plug(self):
        import tty

        self._ends = os.openpty()
        tty.setraw(self._ends[1])
        os.set_blocking(self._ends[0], False)
        self.path.symlink_to(os.ttyname(self._ends[1]))

    def pull(self):
        if self._ends:
            self.path.unlink()
            for end in self._ends:
                os.close(end)
            self._ends = None

    close = pull

    @property
    def device_end(self):
        return self._ends[0]

    @property
    def host_end(self):
        return self._ends[1]

    def send(self, data):
        """Returns what did not fit. With the cable pulled, all is lost."""
        with suppress(BlockingIOError):
            return data[os.write(self._ends[0], data) :] if self._ends else b""
        return data

    def receive(self):
        with suppress(BlockingIOError):
            return os.read(self._ends[0], 4096) if self._ends else b""
        return b""


def relay(source_fd, sink_fd):
    try:
        while data := os.read(source_fd, 4096):
            os.write(sink_fd, data)
    except OSError:
        pass
