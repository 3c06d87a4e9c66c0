"""The collector's end of the Wi-Fi link, against a gateway written from wifi.md."""

import hashlib
import socket
from contextlib import ExitStack

import pytest

from support.field_rig import wait_until
from support.wifi import received
from torpor.collector.remote import Listener
from torpor.collector.timekeeping import Moment
from torpor.errors import TorporError
from torpor.image.link_settings import wifi_settings

KEYS = {"barn": b"b" * 16, "hill": b"h" * 16}


def sha(*pieces):
    return hashlib.sha256(b"".join(pieces)).digest()


def record(key, number, text):
    count = number.to_bytes(8)
    stream = b"".join(sha(key, b"M", count, bytes([block])) for block in range(4))
    content = bytes([len(text), *(a ^ b for a, b in zip(text, stream, strict=False))])
    return content + sha(key, b"T", count, content)[:16]


class Host(ExitStack):
    def __init__(self):
        super().__init__()
        self.now_s = 0.0
        self.listener = self.enter_context(
            Listener(("127.0.0.1", 0), KEYS, lambda: Moment(self.now_s, self.now_s))
        )
        self.hill = self.listener.link("hill")

    def read(self, link, size):
        data = bytearray()
        wait_until(lambda: data.extend(link.read()) or len(data) >= size)
        return bytes(data)


class Caller:
    def __init__(self, host):
        self.host, self.sent, self.records = host, b"", 0
        self.socket = socket.create_connection(("127.0.0.1", host.listener.port))
        host.enter_context(self.socket).setblocking(False)
        host.listener.serve()

    def send(self, data):
        self.sent += data
        self.socket.send(data)

    def receive(self, size):
        """Less, if the collector hangs up."""
        data = b""

        def more():
            nonlocal data
            self.host.listener.serve()
            data += (piece := received(self.socket)) or b""
            return piece == b"" or len(data) >= size

        wait_until(more)
        return data

    def is_hung_up(self):
        self.receive(10**9)
        return True

    def greet(self, key=KEYS["hill"], proves_with=None):
        hello = b"TORPOR\0\1" + sha(key, b"I")[:4] + b"a fresh number.."
        self.send(hello)
        welcome = self.receive(33)
        self.up, self.down = (
            sha(proves_with or key, b"W", towards, hello, welcome[:16])[:16]
            for towards in (b"C", b"G")
        )
        assert proves_with or welcome[16:] == record(self.down, 0, b"")
        self.say(b"")
        return self

    def say(self, text):
        self.send(record(self.up, self.records, text))
        self.records += 1


@pytest.fixture
def host():
    with Host() as host:
        yield host


def connected(host):
    gateway = Caller(host).greet()
    assert host.read(host.hill, 1) == b"\n" and host.hill.connected
    return gateway


def test_bytes_pass_both_ways_to_the_gateway_whose_key_it_is(host):
    hill, barn = connected(host), Caller(host).greet(KEYS["barn"])
    barn.say(b"from the barn")
    for byte in record(hill.up, 1, b"x" * 128):
        hill.send(bytes([byte]))
        host.listener.serve()
    assert host.read(host.hill, 128) == b"x" * 128
    assert host.read(host.listener.link("barn"), 14) == b"\nfrom the barn"
    host.hill.write(bytes(range(200)))
    expected = record(hill.down, 1, bytes(range(128))) + record(
        hill.down, 2, bytes(range(128, 200))
    )
    assert hill.receive(len(expected)) == expected


@pytest.mark.parametrize("kind", ["other protocol", "other fleet", "wrong key", "recording"])
def test_a_stranger_is_hung_up_on_and_displaces_no_gateway(host, kind, caplog):
    gateway = connected(host)
    gateway.say(b"one")
    assert host.read(host.hill, 3) == b"one"
    stranger = Caller(host)
    if kind == "wrong key":
        stranger.greet(proves_with=b"x" * 16)
    else:
        hello = b"TORPOR\0\1" + bytes(20) if kind == "other fleet" else b"GET / HTTP/1.1\r\n" * 999
        stranger.send(gateway.sent if kind == "recording" else hello)
    assert stranger.is_hung_up()
    gateway.say(b"two")
    assert host.read(host.hill, 3) == b"two"
    assert ("flash it again" in caplog.text) == (kind == "other fleet")


@pytest.mark.parametrize("kind", ["changed", "repeated", "skipped", "reflected", "too long"])
def test_a_record_that_is_not_the_next_one_ends_the_connection(host, kind):
    gateway = connected(host)
    good = record(gateway.up, 1, b"text")
    wrong = {
        "changed": good[:2] + bytes([good[2] ^ 1]) + good[3:],
        "repeated": record(gateway.up, 0, b""),
        "skipped": record(gateway.up, 2, b"text"),
        "reflected": record(gateway.down, 1, b"text"),
        "too long": b"\x81",
    }
    gateway.send(wrong[kind] + good)
    assert gateway.is_hung_up() and not host.hill.read() and not host.hill.connected


def test_idle_callers_neither_pile_up_nor_keep_a_gateway_out(host):
    idlers = [Caller(host) for _ in range(100)]
    assert all(each.is_hung_up() for each in idlers[:36])
    gateway = connected(host)
    host.now_s = 10
    assert all(each.is_hung_up() for each in idlers) and host.hill.connected
    assert gateway.receive(17) == record(gateway.down, 1, b""), "which keeps the link alive"


def test_a_silent_gateway_is_given_up_and_a_new_call_replaces_the_old(host):
    old, new = connected(host), connected(host)
    assert old.is_hung_up()
    host.now_s = 34
    assert not host.hill.read() and host.hill.connected
    host.now_s = 35
    assert new.is_hung_up() and not host.hill.connected
    host.hill.write(b"lost")


def test_a_port_that_is_taken_is_an_error_with_a_cure(host):
    with pytest.raises(TorporError, match=r"--accept: cannot listen .* give a free port"):
        Listener(("127.0.0.1", host.listener.port), KEYS)


@pytest.mark.parametrize("password", ["seven77", "z" * 64, "ü" * 32])
def test_a_password_that_wpa_cannot_have_is_refused_without_being_shown(password):
    with pytest.raises(TorporError, match="8 to 63") as refusal:
        wifi_settings("farm", password, ("127.0.0.1", 7447))
    assert password not in str(refusal.value)


def test_the_collectors_name_is_looked_up_when_flashing(monkeypatch):
    def look_up(name):
        if name == "nowhere":
            raise socket.gaierror
        return {"pi": "192.0.2.7", "myself": "127.0.1.1"}[name]

    monkeypatch.setattr(socket, "gethostbyname", look_up)
    assert wifi_settings("farm", "", ("pi", 7447))["collector"] == ("192.0.2.7", 7447)
    for name in ("nowhere", "myself"):
        with pytest.raises(TorporError, match="fixed IPv4 address"):
            wifi_settings("farm", "", (name, 7447))
