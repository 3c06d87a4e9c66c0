"""Where and how to reach an MQTT broker."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from torpor.errors import TorporError

PASSWORD_VARIABLE = "TORPOR_MQTT_PASSWORD"
_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    prefix: str
    user: str | None
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None
    discovery_prefix: str | None  # Home Assistant's


def parse_broker(
    url: str,
    ca_file: Path | None = None,
    certificate: Path | None = None,
    discovery_prefix: str | None = None,
) -> Broker:
    """No message quotes the URL, which may hold a password."""
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}", allow_fragments=False)
        host, port = parts.hostname or "", parts.port or _PORTS[parts.scheme]
        well_formed = parts.scheme in _PORTS and host.encode("idna") and not parts.query
    except (ValueError, KeyError):
        well_formed = False
    if not well_formed:
        raise TorporError("--mqtt: write mqtt://[USER@]HOST[:PORT][/PREFIX], or mqtts:// for TLS")
    secure = parts.scheme == "mqtts"
    if (ca_file or certificate) and not secure:
        raise TorporError("--mqtt-ca and --mqtt-cert need TLS; begin the address with mqtts://")
    user = unquote(parts.username) if parts.username else None
    password = unquote(parts.password) if parts.password else os.environ.get(PASSWORD_VARIABLE)
    if password and not user:
        raise TorporError("--mqtt: a password needs a user; write mqtt://USER@HOST")
    return Broker(
        host,
        port,
        _prefix(unquote(parts.path).strip("/") or "torpor", "--mqtt"),
        user,
        password or None,
        _tls(ca_file, certificate) if secure else None,
        None if discovery_prefix is None else _prefix(discovery_prefix, "--home-assistant"),
    )


def _prefix(text: str, flag: str) -> str:
    if not text or text[0] == "$" or {"+", "#"} & set(text) or not text.isprintable():
        raise TorporError(f"{flag}: give a topic prefix with no +, # or leading $")
    return text


def _tls(ca_file: Path | None, certificate: Path | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError:
        raise TorporError(
            f"--mqtt-ca: cannot read {ca_file}; give a file of certificates in PEM form"
        ) from None
    if certificate:
        try:
            context.load_cert_chain(certificate, password="")
        except OSError:
            raise TorporError(
                f"--mqtt-cert: cannot use {certificate}; give one PEM file that holds the "
                "certificate and its unencrypted key"
            ) from None
    return context
