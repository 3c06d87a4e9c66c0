import pytest
from serial.tools import list_ports

from support.flash_bench import Bench


@pytest.fixture(autouse=True)
def usb_ports(monkeypatch, tmp_path):
    """The ports that a search finds. No test sees a real board, the real cache or the real site."""
    ports = []
    monkeypatch.setattr(list_ports, "comports", lambda *_, **__: list(ports))
    monkeypatch.setenv("TORPOR_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("TORPOR_FIRMWARE_URL", (tmp_path / "no-site").as_uri())
    return ports


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)
