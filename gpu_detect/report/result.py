"""A scan's result in memory, as the report, the view and `plot` all need it."""

import math
import re
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from gpu_detect.archive.results import Damaged, Run
from gpu_detect.archive.stored_events import CHANNEL_KEYS, all_events, probe
from gpu_detect.detection.coincidence import find_coincidences
from gpu_detect.detection.group import FALSE_ALARMS, channel_codes, describe
from gpu_detect.errors import InputError
from gpu_detect.report.kinds import kinds_for
from gpu_detect.report.labels import channel_names, short
from gpu_detect.report.signals import Signals
from gpu_detect.report.timeline import Timeline
from gpu_detect.sources.labels import MEASURES
from gpu_detect.sources.source import Source

# Of more channels than this, only those with events are listed.
MOST_QUIET_CHANNELS = 250_000


class Groups(NamedTuple):
    table: pd.DataFrame  # as `group` returns it
    of_event: np.ndarray  # each event's row in that table, or -1


class Result:
    """An event is known by its row, and a channel by its place in `names`.

    `source` is None if the input has moved or changed. `warnings` then says so.
    """

    def __init__(self, run: Run) -> None:
        self.run, self.table, self.warnings = run, all_events(run.events_path), []
        if not run.complete:
            self.warnings.append(
                "The scan is incomplete: run.json names the parts whose events are absent."
            )
        self.source: Source | None = None
        try:
            self.source = run.source()
        except (InputError, OSError) as error:
            self.warnings.append(input_is_gone(error))
        self.channel, self.labels, self.numbers = self._channels()
        self.names = channel_names(self.labels)
        self._sort()
        self.index, self.order = self.column("index"), self.column("order")
        self.score = np.nan_to_num(np.abs(self.column("score")), posinf=np.inf, copy=False)
        self.timeline = self._timeline()
        self.samples, self.kinds = self.timeline.samples, kinds_for(run.settings.measure)
        self.signals = Signals(self.source, self.numbers, self.samples) if self.source else None

    def column(self, name: str) -> np.ndarray:
        return self.table[name].to_numpy()

    def select(self, *names: str) -> pa.Table:
        """Those of these columns that the result has."""
        return self.table.select([name for name in names if name in self.table.column_names])

    def rows(self, rows: np.ndarray) -> pa.Table:
        """These events, with their names as plain text."""
        table = self.table.take(rows)
        plain = [c.cast(getattr(c.type, "value_type", c.type)) for c in table.columns]
        return pa.table(plain, table.column_names, metadata=table.schema.metadata)

    def events(self, rows: np.ndarray) -> pd.DataFrame:
        return self.rows(rows).to_pandas().reset_index(drop=True)

    def of_channel(self, channel: int) -> np.ndarray:
        """Its events, in order of time."""
        return np.arange(*self.channel.searchsorted(np.array([channel, channel + 1], np.int32)))

    def about(self) -> dict[str, Any]:
        """What both pages start from."""
        parts = re.split(r"[/\\]", str(self.run.summary["input"]["location"]).rstrip("/\\"))
        return {
            "title": short("/".join(parts[-2:]) if "*" in parts[-1] else parts[-1]),
            "span": self.timeline.span(),
            "events": len(self.index),
            "kinds": [kind._asdict() for kind in self.kinds],
            "orders": np.flatnonzero(np.bincount(self.order)).tolist(),
        }

    def by_score(self, rows: np.ndarray, most: int) -> np.ndarray:
        """The strongest of these events, the strongest first."""
        return rows[least(-self.score[rows], most)]

    def index_at(self, text: str, is_last: bool = False) -> int:
        """As the timeline's. Without the input, the events still know their own times."""
        if self.source or "time" not in self.table.column_names or not len(self.table):
            return self.timeline.index_at(text, is_last)
        known = self.select("index", "time").to_pandas().groupby("index")["time"].first()
        place = Timeline(range(len(known)), pd.Index(known).take).index_at(text, is_last)
        return int(known.index[place]) if place < len(known) else self.samples.stop

    @cached_property
    def groups(self) -> Groups:
        starts, stops = self.column("index_low") - 1, self.column("index_high")
        found = find_coincidences(starts, stops, self.channel, FALSE_ALARMS)
        rows = np.flatnonzero(found.group >= 0)
        members = self.select("index", "time", *MEASURES).take(rows).to_pandas()
        table = describe(members.assign(channel=self.channel[rows]), rows, found, self.index[rows])
        table["strongest"] = self.names[table["strongest"].to_numpy(np.int64)]
        return Groups(table, found.group)

    @cached_property
    def not_scanned(self) -> list[tuple[np.ndarray, int, int]]:
        """The channels, start and stop of each part that run.json names."""
        entries = self.run.summary["not_scanned"]
        names = self.source.channel_names(self.numbers) if self.source and entries else self.names
        places = {str(name): place for place, name in enumerate(names)} if entries else {}
        everything, parts = np.arange(len(self.names)), []
        for entry in entries:
            named = [places[name] for name in map(str, entry["channels"]) if name in places]
            is_all = entry["channel_count"] == self.run.summary["channels"]
            channels = everything if is_all else np.array(named, np.int64)
            parts.append((channels, entry["start"], entry["stop"]))
        return parts

    def _channels(self) -> tuple[np.ndarray, pd.DataFrame, np.ndarray]:
        """Each event's channel, and each channel's labels and number in the source."""
        codes = channel_codes(self.select(*CHANNEL_KEYS).to_pandas())
        examples = np.zeros(codes.max(initial=-1) + 1, np.int64)
        examples[codes] = np.arange(len(codes))
        labels = self.events(examples)
        if self.source is None:
            return codes.astype(np.int32), labels, np.arange(len(labels))
        count = math.prod(self.source.channel_shape)
        own = self.source.channel_numbers(labels)
        if not ((own >= 0) & (own < count)).all():
            raise Damaged(self.run.events_path, "it names a channel that was not scanned")
        numbers = np.arange(count) if count <= MOST_QUIET_CHANNELS else np.unique(own)
        channels = numbers.searchsorted(own).astype(np.int32)[codes]
        return channels, probe(self.source, channel=numbers), numbers

    def _timeline(self) -> Timeline:
        source, length = self.source, self.run.summary["length"]
        if source is None:  # a range given by its times begins at an index that is now unknown
            asked, last = self.run.summary["input"].get("start"), int(self.index.max(initial=0))
            start = max(0, last + 1 - length, asked if isinstance(asked, int) else 0)
            return Timeline(range(start, start + length))
        samples = range(start := source.stored_index(0), start + length)
        if "time" not in self.table.column_names:
            return Timeline(samples)
        return Timeline(samples, lambda at: pd.Index(probe(source, index=at)["time"]), source.ticks)

    def _sort(self) -> None:
        """By channel and index, as a scan does. A user may have saved them in another order."""
        steps, index = np.diff(self.channel), self.column("index")
        if ((steps < 0) | ((steps == 0) & (index[1:] < index[:-1]))).any():
            rows = np.lexsort([index, self.channel])
            self.table, self.channel = self.table.take(rows), self.channel[rows]


def input_is_gone(error: Exception) -> str:
    return f"The input has moved or changed, so no signals are drawn: {error}"


def least(keys: np.ndarray, stop: int, start: int = 0) -> np.ndarray:
    """`argsort(keys, kind="stable")[start:stop]`, without sorting the rest."""
    if start >= (stop := min(stop, len(keys))):
        return np.empty(0, np.int64)
    ends = np.partition(keys, stop - 1)[:stop]
    low, high = np.partition(ends, start)[start], ends[-1]
    places = np.flatnonzero((keys >= low) & (keys <= high))
    skipped = np.count_nonzero(keys < low)
    return places[np.argsort(keys[places], kind="stable")[start - skipped : stop - skipped]]
