"""Where notifications go, through Apprise. A URL holds secrets, so nothing here tells one.

Apprise's logs and exceptions quote URLs and servers' answers, and are never passed on.
"""

import hashlib
import logging
import os
import re
from collections.abc import Iterable, Sequence

from torpor.errors import TorporError
from torpor.files.output import console, print_json
from torpor.fleet import Fleet

URLS_VARIABLE = "TORPOR_NOTIFY"
_HTTP_STATUS = re.compile(r"error=([1-5][0-9]{2})\b")
_KEY_BYTES = 4  # enough to tell a few URLs apart, and too few to confirm a guessed one


class Target:
    def __init__(self, url: str, place: str) -> None:
        """`place` says where the user gave it."""
        import apprise

        logging.getLogger("apprise").propagate = False
        logging.getLogger("apprise").setLevel(logging.WARNING)  # `send` reads those for the cause
        logging.getLogger("urllib3").setLevel(logging.CRITICAL)
        # With neither threads nor deadlines of its own, Apprise cannot hold up the program's end.
        asset = apprise.AppriseAsset(
            app_id="Torpor", app_desc="Torpor", async_mode=False, service_timeout=0
        )
        try:
            service = apprise.Apprise.instantiate(url, asset)
        except Exception:
            service = None
        if service is None:
            raise TorporError(
                f"{place}: Apprise cannot use this URL, which is not shown as it may hold a "
                "secret; write one such as ntfys://HOST/TOPIC, as Apprise's manual describes"
            )
        self._url = url
        self._apprise = apprise.Apprise(service)
        self.name = f"{service.service_name} ({place})"

    def key(self, salt: str) -> str:
        """Stands for the URL in the database."""
        url = self._url.encode(errors="surrogateescape")
        return hashlib.pbkdf2_hmac("sha256", url, salt.encode(), 20_000, _KEY_BYTES).hex()

    def send(self, title: str, body: str, kind: str) -> str | None:
        """Returns why it failed, if it did. `kind` is one of Apprise's types of notification."""
        try:
            result = self._apprise.notify(body, title, kind, body_format="text")
            said = " ".join(entry.message for entry in result.logs())
        except Exception:
            return "Apprise failed"
        if result:
            return None
        if status := _HTTP_STATUS.search(said):
            return f"the server answers with HTTP status {status[1]}"
        return "no connection" if "connection" in said.lower() else "the message was not accepted"


def parse_targets(urls: Iterable[str]) -> list[Target]:
    """Those of --notify, and those in the environment, which spaces separate."""
    places: dict[str, str] = {}
    sources = ("--notify", list(urls)), (URLS_VARIABLE, os.environ.get(URLS_VARIABLE, "").split())
    for source, given in sources:
        for number, url in enumerate(given, 1):
            places.setdefault(url.strip(), f"URL {number} of {source}" if given[1:] else source)
    return [Target(url, place) for url, place in places.items()]


def run_test(targets: Sequence[Target], fleet: Fleet, as_json: bool) -> None:
    """`collect --notify-test`. It tries every target before it tells of any failure."""
    if not targets:
        raise TorporError(f"--notify-test needs a URL; add --notify, or set {URLS_VARIABLE}")
    title = f"Test: {fleet.path.stem if fleet.path else 'demo'}"
    body = "This is a test. Torpor's alarms will arrive here."
    faults = [(target, target.send(title, body, "info")) for target in targets]
    if failed := [f"{target.name}: {fault}" for target, fault in faults if fault]:
        raise TorporError(
            f"the test reached {len(targets) - len(failed)} of {len(targets)}. "
            f"{'; '.join(failed)}; check the URL, and that this computer can reach the server"
        )
    names = [target.name for target in targets]
    if as_json:
        print_json({"notified": names})
    else:
        console().print(f"Sent a test to {', '.join(names)}")
