"""What the dashboard's routes answer. They only read."""

import math
from collections.abc import Iterator
from datetime import timedelta, timezone, tzinfo
from http import HTTPStatus
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from torpor.dashboard.readings.charts import LINK, Chart, read_series
from torpor.dashboard.readings.summaries import Summaries
from torpor.errors import TorporError
from torpor.export import CsvStyle, Selection, csv_chunks, select_table
from torpor.files.units import DAY_S
from torpor.monitor.history import Window, network_history, node_history
from torpor.monitor.series import count_readings, sampled_span_s
from torpor.monitor.snapshot import network_time_s, take_snapshot
from torpor.store.database import Database, last_id, transaction
from torpor_core.wire.keying import MAX_ADDRESS

_LAST_TIME_S = 250e9  # within the year 9999
_SHORTEST_SPAN_S = 60
_STRETCHES, _MOST_STRETCHES = 360, 2000
_MOST_NODES = 64
_MOST_ROWS_UNSUMMARISED = 300_000  # about a second's work


class Refusal(Exception):
    def __init__(self, status: HTTPStatus, reason: str) -> None:
        super().__init__(reason)
        self.status = status


def _checked(key: str, text: str, most: float) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 1 <= number <= most:
        raise Refusal(HTTPStatus.BAD_REQUEST, f"{key} is out of range")
    return number


class Question:
    """One request. With `as_ended`, a network whose collector has stopped is as it was then."""

    def __init__(
        self, db: Database, summaries: Summaries, query: dict[str, list[str]], as_ended: bool
    ) -> None:
        self._db, self._summaries, self._query, self._as_ended = db, summaries, query, as_ended
        self._span_s = self._number("span_s", math.inf)
        self._window = Window(*(self._number(key, _LAST_TIME_S) for key in Window._fields))

    def answer(self, path: str) -> Any:
        routes = {
            "/api/status": lambda: take_snapshot(self._db, self._as_ended),
            "/api/channel": self._channel,
            "/api/history": self._history,
            "/api/series": self._series,
        }
        if path not in routes:
            raise Refusal(HTTPStatus.NOT_FOUND, "there is no such page")
        with transaction(self._db, write=False):
            return routes[path]()

    def csv(self) -> Iterator[bytes]:
        """Refuses at once, if at all. Read it all within one transaction."""
        nodes, fields = (self._query.get(key, []) for key in ("node", "field"))
        from_s, to_s = self._window
        selection = Selection(nodes, fields, from_s or -math.inf, to_s or math.inf)
        style = CsvStyle(self._zone(), "decimal_comma" in self._query)
        try:
            return csv_chunks(select_table(self._db, selection), style)
        except TorporError:
            raise Refusal(HTTPStatus.NOT_FOUND, "there are no such readings in that time") from None

    def _number(self, key: str, most: float) -> float | None:
        return _checked(key, self._query[key][0], most) if key in self._query else None

    def _addresses(self) -> list[int]:
        if not 0 < len(texts := self._query.get("address", [])) <= _MOST_NODES:
            raise Refusal(HTTPStatus.BAD_REQUEST, f"give the address of 1 to {_MOST_NODES} nodes")
        return list(dict.fromkeys(int(_checked("address", text, MAX_ADDRESS)) for text in texts))

    def _zone(self) -> tzinfo | None:
        """The browser's. A host that lacks the zones' rules takes its present offset."""
        try:
            return ZoneInfo(self._query["zone"][0]) if "zone" in self._query else None
        except (ZoneInfoNotFoundError, ValueError, OSError):
            pass
        try:
            return timezone(timedelta(minutes=int(self._query["offset_min"][0])))
        except (KeyError, ValueError, OverflowError):
            raise Refusal(HTTPStatus.BAD_REQUEST, "zone is no name such as Europe/Rome") from None

    def _closed_window(self) -> tuple[float | None, float]:
        from_s, to_s = self._window
        to_s = to_s or network_time_s(self._db, self._as_ended)
        if from_s and from_s >= to_s:
            raise Refusal(HTTPStatus.BAD_REQUEST, "from_s must lie before to_s")
        return from_s, to_s

    def _channel(self) -> dict[str, Any]:
        window, gateway = Window(*self._closed_window()), self._number("gateway", MAX_ADDRESS)
        return network_history(self._db, self._span_s or DAY_S, window, int(gateway or 0) or None)

    def _history(self) -> dict[str, Any]:
        window, node = Window(*self._closed_window()), self._addresses()[0]
        history = node_history(self._db, node, self._span_s, window)
        if history["thinned"] and "without_fields" not in self._query:
            end_s = history["end_s"] + (window.from_s is None)
            chart = Chart(history["start_s"] - (window.from_s is None) * 60, end_s, _STRETCHES)
            history["fields"] = [
                {key: getattr(series.field, key) for key in ("name", "label", "unit", "role")}
                | {"points": series.turning_points()}
                for series in read_series(self._db, self._summaries, [node], chart, False)
                if series.field.role != LINK
            ]
        return history

    def _series(self) -> dict[str, Any]:
        (start_s, end_s), nodes = self._closed_window(), self._addresses()
        if self._window.to_s is None:
            end_s = math.floor(end_s) + 1
        if start_s is None:
            first_s = min(sampled_span_s(self._db, node)[0] for node in nodes)
            start_s = max(end_s - (self._span_s or DAY_S), first_s)
            start_s = math.floor(min(start_s, end_s - _SHORTEST_SPAN_S))
        most = int(self._number("stretches", _MOST_STRETCHES) or _STRETCHES)
        chart = Chart(start_s, end_s, most, self._zone())
        summarised = self._share_while_slow(nodes, chart)
        series = (
            [] if summarised is not None else read_series(self._db, self._summaries, nodes, chart)
        )
        return {
            "start_s": start_s,
            "end_s": end_s,
            "step_s": chart.step_s,
            "amounts_by": chart.amounts_by,
            "summarised": summarised,
            "series": [
                each.as_json()
                for each in series
                if each.field.role != LINK or "link" in self._query
            ],
        }

    def _share_while_slow(self, nodes: list[int], chart: Chart) -> float | None:
        """How far the summaries have got, if so many nodes had better wait for them."""
        db = self._db
        folded, newest = self._summaries.read(db, [], (0, 0))[0], last_id(db, "readings")
        if len(nodes) == 1 or newest - folded < _MOST_ROWS_UNSUMMARISED:
            return None
        rows = sum(count_readings(db, node, chart.start_s, chart.end_s) for node in nodes)
        return folded / newest if rows > _MOST_ROWS_UNSUMMARISED else None
