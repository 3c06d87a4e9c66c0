"""`torpor selftest --gateway` on a virtual board, with a collector's listener on loopback."""

import json
import sys

import pytest

from torpor.cli import main
from torpor.collector.remote import Listener
from torpor.collector.timekeeping import Moment
from torpor.fleet import load_fleet
from torpor.fleet.keys import open_keys
from torpor.image.link_settings import gateway_settings, wifi_settings
from torpor.image.settings import settings_source

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a pty")
PASSWORD = "correct horse"
FLEET = """
[gateway]
board = "heltec-v3"
wifi = "farm"
collector = "127.0.0.1:7447"
[[node]]
name = "a"
board = "heltec-v3"
battery = "3 Ah"
lifetime = "1 year"
"""
REFUSING_ROUTER = b"import network\nnetwork.WLAN.status = lambda self: 202\n"


@pytest.mark.parametrize(
    ("fault", "last_check", "words"),
    [
        (None, "turnaround", "with Wi-Fi busy it can answer after"),
        ("another gateway", "flashing", "is not the gateway"),
        ("password", "Wi-Fi", "refuses the password"),
        ("no collector", "collector", "nothing listens"),
        ("another fleet", "collector", "lacks this gateway's key"),
    ],
)
def test_it_passes_or_names_what_is_wrong(micropython, tmp_path, capsys, fault, last_check, words):
    from support.repl_board import ReplBoard

    path = tmp_path / "fleet.toml"
    path.write_text(FLEET)
    fleet = load_fleet(path)
    keys = open_keys(fleet)
    known = {"gateway": bytes(16) if fault == "another fleet" else keys.master_key}
    with Listener(("127.0.0.1", 0), known, lambda: Moment(0, 0)) as listener:
        settings = gateway_settings(fleet, keys, 1)
        settings["wifi"] = wifi_settings("farm", PASSWORD, ("127.0.0.1", listener.port))
        if fault == "another gateway":
            settings["master_key"] = bytes(16)
        files = {"torpor_settings.py": settings_source(settings).encode()}
        files["main.py"] = REFUSING_ROUTER if fault == "password" else b""
        board = ReplBoard(fleet.gateway, tmp_path, files)
        board.device.flash.spare_bytes = 1_000_000 // 4096 * 4096
        if fault == "no collector":
            listener.close()
        else:  # in step with the board's own time
            board.device.on_operation.append(lambda *_: listener.serve())
        with board.running():
            status = main(["selftest", str(path), "--gateway", "--port", board.port, "--json"])
    output = capsys.readouterr().out
    *earlier, last = json.loads(output)["checks"]
    assert (status, last["name"]) == (bool(fault), last_check) and words in last["detail"]
    assert all(check["verdict"] != "failed" for check in earlier) and PASSWORD not in output
    assert ("1.0 MB of flash" in output) == (fault != "another gateway")
