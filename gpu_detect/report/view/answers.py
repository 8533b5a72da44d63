"""What the page can ask about a result. Each answer is small, whatever the size of the result."""

import re
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from gpu_detect.archive.stored_events import BATCH_ROWS
from gpu_detect.archive.words import not_scanned_line
from gpu_detect.errors import InputError
from gpu_detect.report.event_map import EventMap
from gpu_detect.report.event_table import event_columns, group_columns
from gpu_detect.report.export import Tables, group_tables
from gpu_detect.report.labels import finite, short
from gpu_detect.report.pictures import picture, reach
from gpu_detect.report.result import Result, input_is_gone, least
from gpu_detect.report.signals import Signals
from gpu_detect.report.view.filters import Filter, Sieve, histogram

PAGE_ROWS, LIST_ROWS, MOST_MARKS, MOST_NOTES = 50, 100, 500, 20
MOST_PIXELS = 3000
READING_SECONDS = 0.4  # for one answer, after which the page shows progress and asks again
TRUSTED_SECONDS = 5  # between checks that the input is still the one that was scanned
Answer = dict[str, Any]


class Query(dict[str, str]):
    """The parameters of a request. An empty one counts as absent."""

    def number(self, name: str, default: float = 0) -> float:
        try:
            value = float(self.get(name) or default)
        except ValueError:
            value = np.nan
        if not np.isfinite(value):
            raise InputError(f"{name} is {self[name]!r}. Give a number")
        return value

    def whole(self, name: str, allowed: range, default: int | None = None) -> int:
        value = int(self.number(name, -1 if default is None else default))
        if value != default and value not in allowed:
            raise InputError(f"there is no {name} {value} here. Load the page again")
        return value

    def span(self, first: str, end: str, within: range) -> range:
        """Of at least one, if `within` has any."""
        start = max(min(int(self.number(first)), within.stop - 1), within.start)
        return range(start, min(max(int(self.number(end, within.stop)), start + 1), within.stop))


class Answers:
    def __init__(self, result: Result) -> None:
        self.result, self.sieve, self.groups = result, Sieve(result), result.groups
        self.samples = result.samples
        self.channels, self.events = range(len(result.names)), range(len(result.index))
        self.histograms = {"score": histogram(result.score), "size": histogram(self.sieve.size)}
        self._fingerprint = result.source and result.source.fingerprint()
        self._checked, self._problem = time.monotonic(), ""
        asked = self.about, self.overview, self.table, self.nearest, self.event, self.signal
        self.questions: dict[str, Callable[[Query], Answer]] = {
            question.__name__: question for question in (*asked, self.fit, self.index)
        }
        self.downloads: dict[str, Callable[[Query], Tables]] = {
            "events.csv": self._tables,
            "groups.csv": lambda _: group_tables(result),
        }

    def about(self, _: Query) -> Answer:
        result, stored = self.result, self.result.run.summary
        parts = (f"Not scanned: {not_scanned_line(e)}" for e in stored["not_scanned"][:MOST_NOTES])
        return result.about() | {
            "scanned": stored["channels"],
            "channels": len(self.channels),
            "samples": [self.samples.start, self.samples.stop],
            "isRatio": result.run.settings.measure == "spread",
            "histograms": self.histograms,
            "warnings": result.warnings,
            "notes": [*stored["notes"][:MOST_NOTES], *parts],
        }

    def overview(self, query: Query) -> Answer:
        """The map, the ranking of channels and the groups, for what the filters leave."""
        wanted, sizes = self._filter(query), range(1, MOST_PIXELS)
        rows, timeline = self.sieve.rows(wanted), self.result.timeline
        shape = query.whole("rows", sizes, 100), query.whole("columns", sizes, 300)
        event_map = EventMap(self.result, wanted.channels, wanted.samples, *shape)
        groups = self.groups.of_event[rows]
        groups = np.flatnonzero(np.bincount(groups[groups >= 0]))
        return {
            "remaining": len(rows),
            "ends": timeline.labels([wanted.samples.start, wanted.samples.stop - 1]),
            "map": event_map.for_page(rows),
            "ranking": self._ranking(wanted, rows, query.get("rank") == "score"),
            "groups": {
                "total": len(groups),
                "numbers": groups[:LIST_ROWS].tolist(),
                "columns": group_columns(self.result, groups[:LIST_ROWS]),
            },
        }

    def _ranking(self, wanted: Filter, rows: np.ndarray, is_by_score: bool) -> Answer:
        channels = np.flatnonzero(self.sieve.channels(wanted.channels, wanted.search))
        starts = self.result.channel[rows].searchsorted(
            np.arange(len(self.channels) + 1, dtype="i4")
        )
        counts, best = np.diff(starts), np.zeros(len(self.channels))
        best[counts > 0] = np.maximum.reduceat(self.result.score[rows], starts[:-1][counts > 0])
        # Among channels with as many events, the highest score comes first.
        keys = best if is_by_score else counts + np.arctan(np.log1p(best)) / 2
        top = channels[least(-keys[channels], LIST_ROWS)]
        return {
            "total": int(np.count_nonzero(counts)),
            "channels": top.tolist(),
            "names": list(map(short, self.result.names[top])),
            "counts": counts[top].tolist(),
            "scores": finite(best[top]),
        }

    def table(self, query: Query) -> Answer:
        """One page. `find` names an event, and asks for the page that holds it."""
        rows = self._listed(query)
        keys, offset = self._keys(query, rows), max(0, int(query.number("offset")))
        if len(found := np.flatnonzero(rows == query.whole("find", self.events, -1))):
            key = keys[found[0]]
            offset = int(np.count_nonzero(keys < key) + np.count_nonzero(keys[: found[0]] == key))
        offset = min(offset, max(len(rows) - 1, 0)) // PAGE_ROWS * PAGE_ROWS
        page = rows[least(keys, offset + PAGE_ROWS, offset)]
        return {
            "total": len(rows),
            "offset": offset,
            "events": page.tolist(),
            "columns": event_columns(self.result, page),
        }

    def nearest(self, query: Query) -> Answer:
        """The strongest event in a part of the map."""
        rows = self.result.by_score(self.sieve.rows(self._filter(query)), 1)
        return {"event": int(rows[0]) if len(rows) else None}

    def event(self, query: Query) -> Answer:
        event = query.whole("event", self.events)
        group = int(self.groups.of_event[event])
        return {
            "event": event,
            "channel": int(self.result.channel[event]),
            "columns": event_columns(self.result, np.array([event])),
            "reach": reach(self.result, event),
            "group": group,
            "groupColumns": None if group < 0 else group_columns(self.result, np.array([group])),
        }

    def fit(self, query: Query) -> Answer:
        return picture(self.result, self._signals(), query.whole("event", self.events))

    def signal(self, query: Query) -> Answer:
        """A channel's events in a range, and as many of its samples as can be read in time."""
        result, channel = self.result, query.whole("channel", self.channels)
        shown = query.span("left", "right", self.samples)
        rows = result.of_channel(channel)
        rows = rows[slice(*result.index[rows].searchsorted([shown.start, shown.stop]))]
        rows = result.by_score(rows, MOST_MARKS)
        answer = {
            "name": short(result.names[channel]),
            "marks": {
                "event": rows.tolist(),
                "at": result.index[rows].tolist(),
                "order": result.order[rows].tolist(),
                "passes": self.sieve.within_limits(self._filter(query), rows).tolist(),
            },
        }
        pixels = query.whole("pixels", range(1, MOST_PIXELS + 1), 1000)
        try:
            signals = self._signals()
        except InputError as error:
            ticks = [] if result.source else result.timeline.ticks(shown.start, shown.stop)
            return answer | {"problem": str(error), "done": 1, "ticks": ticks}
        bins, width, done = signals.overview(channel, shown, pixels, READING_SECONDS)
        is_close = width < signals.finest and done == 1
        holes = result.timeline.holes(shown.start, shown.stop) if is_close else np.empty(0)
        with np.errstate(invalid="ignore"):
            mean = bins.total / bins.present
        return answer | {
            "problem": signals.unread.get(channel),
            "done": done,
            "ticks": result.timeline.ticks(shown.start, shown.stop),
            "units": signals.units(channel),
            "width": width,
            "at": bins.first.tolist(),
            "low": finite(bins.low),
            "high": finite(bins.high),
            "mean": finite(mean),
            "holes": holes[:MOST_MARKS].tolist(),
        }

    def index(self, query: Query) -> Answer:
        """The first sample at or after a typed time. With `last`, the first one after it."""
        text, is_last = query.get("time", ""), bool(query.get("last"))
        if not self.result.timeline.has_times and re.fullmatch(r"-?\d[\d,]{0,30}", text):
            at = int(text.replace(",", "")) + is_last
        else:
            at = self.result.index_at(text, is_last)
        return {"index": min(max(at, self.samples.start), self.samples.stop)}

    def _signals(self) -> Signals:
        signals = self.result.signals
        if signals is None:
            raise InputError("The signal cannot be drawn without the input.")
        if time.monotonic() > self._checked + TRUSTED_SECONDS:
            try:
                if signals.source.fingerprint() != self._fingerprint:
                    self.result.run.source()  # which accepts an input that has only grown
                    self._fingerprint = signals.source.fingerprint()
                self._problem = ""
            except (InputError, OSError) as error:
                self._problem = input_is_gone(error)
            self._checked = time.monotonic()
        if self._problem:
            raise InputError(self._problem)
        return signals

    def _filter(self, query: Query) -> Filter:
        return Filter(
            query.span("start", "stop", self.samples),
            query.span("top", "bottom", self.channels),
            query.get("search", "").strip(),
            int(query.number("kind", -1)),
            query.number("score"),
            query.number("size"),
        )

    def _listed(self, query: Query) -> np.ndarray:
        """The table can also be narrowed to one channel or group, which leaves the map as it is."""
        rows = self.sieve.rows(self._filter(query))
        for name, values in (("channel", self.result.channel), ("group", self.groups.of_event)):
            rows = rows[values[rows] == query.number(name)] if query.get(name) else rows
        return rows

    def _keys(self, query: Query, rows: np.ndarray) -> np.ndarray:
        result, by = self.result, query.get("sort")
        columns = {"name": result.channel, "order": result.order, "size": self.sieve.size}
        columns |= {"time": result.index, "index": result.index}
        keys = columns.get(by or "", result.score)[rows]
        return keys if query.get("ascending") else -keys

    def _tables(self, query: Query) -> Tables:
        rows = self._listed(query)
        rows = rows[np.argsort(self._keys(query, rows), kind="stable")]

        def tables() -> Iterator[pa.Table]:
            for first in range(0, max(len(rows), 1), BATCH_ROWS):
                yield self.result.rows(rows[first : first + BATCH_ROWS])

        return tables
