"""The dashboard's web server. It only reads: no route changes the network or the database."""

import gzip
import ipaddress
import json
import secrets
import socket
import socketserver
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import parse_qs, urlsplit

from torpor.dashboard.readings.summaries import Summaries
from torpor.dashboard.routes import Question, Refusal
from torpor.errors import TorporError
from torpor.files.private import keep_out_of_git, write_private
from torpor.files.units import quoted
from torpor.store.database import open_database, transaction

DEFAULT_PORT = 8377
_CLIENT_WAIT_S = 10
_SUMMARY_PAUSE_S = 60
_CHART_LIBRARY = "django/static/chartkick/Chart.bundle.js"  # Chart.js, in the package chartkick
_SMALLEST_GZIP_BYTES = 4096
_TYPES = {
    "html": "text/html; charset=utf-8",
    "css": "text/css; charset=utf-8",
    "js": "text/javascript; charset=utf-8",
    "svg": "image/svg+xml",
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class Address(NamedTuple):
    host: str = "127.0.0.1"
    port: int | None = None  # None: DEFAULT_PORT, or any port if that one is taken


def parse_address(text: str) -> Address:
    """PORT, HOST:PORT or HOST."""
    try:
        parts = urlsplit(f"//:{text}" if text.isdecimal() else f"//{text}")
        if text and not (parts.path or parts.query or parts.fragment or "@" in text):
            (parts.hostname or "").encode("idna")
            return Address(parts.hostname or Address().host, parts.port)
    except ValueError:
        pass
    raise TorporError(f"--listen: {quoted(text)} is no address; write 8377 or 0.0.0.0:8377")


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = sys.platform != "win32"  # there it would let two servers share a port
    daemon_threads = True
    request_queue_size = 64

    def __init__(self, host: str, port: int, db_path: Path, as_ended: bool) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)
        self.db_path = db_path
        self.as_ended = as_ended
        self.token = None if is_loopback(str(self.server_address[0])) else _token(db_path)
        self.assets = {
            f"/{entry.name}": (_TYPES[suffix], entry.read_bytes())
            for entry in (files(__package__) / "static").iterdir()
            if (suffix := entry.name.rpartition(".")[2]) in _TYPES
        }
        library = files("chartkick").joinpath(_CHART_LIBRARY).read_bytes()
        self.assets["/chart-library.js"] = _TYPES["js"], library
        self.summaries = Summaries(db_path)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a browser that has gone is no news
            super().handle_error(request, client_address)


def _token(db_path: Path) -> str:
    """Kept, so that a bookmark outlasts a restart; kept apart, so that a database can be shared."""
    path = db_path.with_name(f"{db_path.name}.token")
    if not (path.exists() and path.read_bytes().strip()):
        keep_out_of_git(path.parent, [path.name])
        write_private(path, f"{secrets.token_urlsafe(18)}\n".encode())
    return path.read_text().strip()


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = _CLIENT_WAIT_S

    def do_GET(self) -> None:
        try:
            self._answer()
        except Refusal as refusal:
            self._send(*_json({"error": str(refusal)}), refusal.status)

    def _send(self, content_type: str, body: bytes, status: HTTPStatus = HTTPStatus.OK) -> None:
        headers = {"Content-Type": content_type}
        if len(body) >= _SMALLEST_GZIP_BYTES and "gzip" in self.headers.get("Accept-Encoding", ""):
            body = gzip.compress(body, compresslevel=1)
            headers["Content-Encoding"] = "gzip"
        self._begin(status, headers | {"Content-Length": str(len(body))})
        self.wfile.write(body)

    def _send_file(self, chunks: Iterator[bytes]) -> None:
        """In chunks, by which the browser tells a whole file from one that broke off."""
        self.protocol_version = "HTTP/1.1"
        headers = {"Content-Type": "text/csv; charset=utf-8", "Transfer-Encoding": "chunked"}
        headers["Content-Disposition"] = 'attachment; filename="readings.csv"'
        self._begin(HTTPStatus.OK, headers | {"Connection": "close"})
        for chunk in chain(chunks, [b""]):
            self.wfile.write(b"%x\r\n%b\r\n" % (len(chunk), chunk))

    def _begin(self, status: HTTPStatus, headers: dict[str, str]) -> None:
        self.send_response(status)
        for name, value in (_HEADERS | headers).items():
            self.send_header(name, value)
        self.end_headers()

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def _answer(self) -> None:
        try:
            url, host = urlsplit(self.path), urlsplit(f"//{self.headers.get('Host', '')}").hostname
        except ValueError:
            raise Refusal(HTTPStatus.BAD_REQUEST, "the address is malformed") from None
        # Another site can point its own name at this machine, and would then be of our origin.
        if not (self.server.token or is_loopback(host)):
            raise Refusal(HTTPStatus.FORBIDDEN, "open the dashboard as localhost or 127.0.0.1")
        if asset := self.server.assets.get("/index.html" if url.path == "/" else url.path):
            return self._send(*asset)
        self._check_reader()
        try:
            with open_database(self.server.db_path) as db:
                query = parse_qs(url.query)
                question = Question(db, self.server.summaries, query, self.server.as_ended)
                if url.path != "/api/readings.csv":
                    return self._send(*_json(question.answer(url.path)))
                with transaction(db, write=False):
                    return self._send_file(question.csv())
        except TorporError as error:
            raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, str(error)) from None

    def _check_reader(self) -> None:
        if self.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
            raise Refusal(HTTPStatus.FORBIDDEN, "other web pages may not read the dashboard")
        if token := self.server.token:
            offered = self.headers.get("Authorization", "").encode()
            if not secrets.compare_digest(offered, f"Bearer {token}".encode()):
                raise Refusal(HTTPStatus.UNAUTHORIZED, "open the address that Torpor printed")


def _json(content: Any) -> tuple[str, bytes]:
    return "application/json", json.dumps(content, separators=(",", ":"), allow_nan=False).encode()


def _bind(db_path: Path, address: Address, as_ended: bool) -> _Server:
    *first_choices, last = (DEFAULT_PORT, 0) if address.port is None else (address.port,)
    for port in first_choices:
        with suppress(OSError):
            return _Server(address.host, port, db_path, as_ended)
    try:
        return _Server(address.host, last, db_path, as_ended)
    except OSError as error:
        raise TorporError(
            f"cannot serve the dashboard on {address.host}:{last} ({error.strerror}); "
            "choose another port or address"
        ) from None


def _keep_summarising(server: _Server, ending: threading.Event) -> None:
    while not ending.is_set():
        # A reader of the page is told what is wrong with the database.
        with suppress(TorporError), open_database(server.db_path) as db:
            for _ in server.summaries.catch_up(db):
                if ending.is_set():
                    return
        ending.wait(_SUMMARY_PAUSE_S)


@contextmanager
def serving(db_path: Path, address: Address, as_ended: bool = False) -> Iterator[str]:
    """Serves from a thread of its own. Yields the address to open.

    With `as_ended`, a network whose collector has stopped is shown as it was at that moment.
    """
    with _bind(db_path, address, as_ended) as server, closing(server.summaries):
        ending = threading.Event()
        summariser = threading.Thread(target=_keep_summarising, args=(server, ending), daemon=True)
        summariser.start()
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        host = socket.gethostname() if address.host in ("0.0.0.0", "::") else address.host
        url = f"http://{f'[{host}]' if ':' in host else host}:{server.server_address[1]}/"
        try:
            yield f"{url}#token={server.token}" if server.token else url
        finally:
            ending.set()
            server.shutdown()
            summariser.join()
