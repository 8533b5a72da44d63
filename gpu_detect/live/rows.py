"""The feed for rows of text on standard input."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpu_detect.errors import InputError
from gpu_detect.live.arrivals import Arrivals
from gpu_detect.live.feed import OPENING, Block, Notes, has_time
from gpu_detect.live.sensor import Sensor
from gpu_detect.settings import SHORTEST_SIGNAL
from gpu_detect.sources.labels import MUCH_LONGER, Dimension, Labels
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.selection import select_channels
from gpu_detect.sources.tables import notes as table_notes
from gpu_detect.sources.tables.cells import Kind, kind_of, quoted
from gpu_detect.sources.tables.columns import Batch
from gpu_detect.sources.tables.decoding import decoded
from gpu_detect.sources.tables.delimited import text_batch
from gpu_detect.sources.tables.layout import Layout, find_layout
from gpu_detect.sources.tables.lines import has_cells, split_line
from gpu_detect.sources.tables.ordering import shown, times_as_numbers
from gpu_detect.sources.tables.reader import BAD_ROWS, Reader, Rows
from gpu_detect.sources.tables.sensors import may_have_many_sensors, sensor_names
from gpu_detect.sources.tables.text import HEAD_LINES, Text, joined
from gpu_detect.sources.tables.time_column import NONE
from gpu_detect.sources.variable import grouped

LONGEST_OPENING = 16 * OPENING


class RowFeed:
    def __init__(
        self, arrivals: Arrivals, options: ReadOptions, notes: Notes, saved: dict[str, Any]
    ) -> None:
        self.options, self.notes, self._found = options, notes, table_notes.Notes()
        chunks = decoded(iter(arrivals), options, self._found)
        self._text = Text(chunks, self._found, lambda: arrivals.is_complete)
        self._saved, self._sensors = saved, dict[str, Sensor]()
        self._repeats = 0  # rows to come that an earlier watch has had

    def blocks(self) -> Iterator[Block]:
        try:
            if not self._begin():
                return
            for piece in self._text.pieces(self._layout):
                for rows in self.reader.read(text_batch(piece, self._layout, self._found)):
                    yield from self._blocks_of(rows)
                self.notes(*self._found)
        except InputError as error:
            raise InputError(f"standard input: {error}") from None
        finally:
            self.notes(*self._found)
            if skipped := self._found.counts[BAD_ROWS]:
                self.notes(f"rows that could not be read, in all: {skipped:,}")

    def rest(self) -> Iterator[Block]:
        return iter(())

    def table(self, events: np.ndarray, times: np.ndarray | None) -> pd.DataFrame:
        names = pd.Index([*self.reader.channels.values()])
        table = Labels((Dimension("channel", len(names), names),)).table(events, position=False)
        if self.reader.time and times is not None:
            table.insert(2, "time", shown(times, self.reader.time.empty))
        return table

    def state(self) -> dict[str, Any]:
        if not (self._sensors and self._saved.get("opening")):
            return self._saved
        return self._saved | {"sensors": [sensor.state() for sensor in self._sensors.values()]}

    def _begin(self) -> bool:
        """Settle how rows are read, and drop what lies above them. False if none came."""
        is_resumed = bool(self._saved.get("opening"))
        opening = self._saved["opening"] if is_resumed else self._wait_for_opening()
        written = list(filter(has_cells, opening))
        if len(written) <= 1 and not re.search(r"\b\d", "".join(written)):  # at most a header
            self.notes("no rows arrived")
            return False
        self._layout = self._find_layout(opening)
        sample = self._sample(opening)
        while not is_resumed and len(opening) < LONGEST_OPENING and self._needs_more(sample):
            if len(longer := self._text.peek(2 * len(opening))) == len(opening):
                break
            opening, sample = longer, self._sample(longer)
        self._settle(sample)
        self._meet_sensors(sample)
        self._saved = self._saved | {"opening": opening}
        self.notes(*self._layout.notes, *self._found)
        if is_resumed:
            self._rejoin(opening)
        else:
            self._text.drop(self._layout.first_line - 1)
        return True

    def _wait_for_opening(self) -> list[str]:
        """The same lines, in whatever batches they come."""
        count, above = OPENING, 0
        while len(lines := self._text.peek(count)) == count < HEAD_LINES + OPENING:
            if (rows := sum(map(has_cells, lines[above:]))) >= OPENING:
                try:
                    above = self._find_layout(lines).first_line - 1
                except InputError:
                    above = count  # a long preamble, or an error that more lines will repeat
                if (rows := sum(map(has_cells, lines[above:]))) >= OPENING // 2:
                    return lines
            count += OPENING - rows
        # A restart compares these lines, so one that may be half written is left out.
        return lines[:-1] if self._text.lacks_last_line_end and len(lines) > 2 else lines

    def _find_layout(self, lines: list[str]) -> Layout:
        return find_layout(lines, self.options.delimiter, self.options.decimal)

    def _sample(self, opening: list[str]) -> Batch:
        unheard = table_notes.Notes()  # these rows are read again
        text = Text(iter(["\n".join([*opening, ""])]), unheard)
        text.drop(self._layout.first_line - 1)
        return text_batch(joined([*text.pieces(self._layout)]), self._layout, unheard)

    def _needs_more(self, sample: Batch) -> bool:
        return self.options.id_column is None and may_have_many_sensors(sample.columns)

    def _settle(self, sample: Batch) -> None:
        names, rows = [column.name for column in sample.columns], len(sample.origin.lines)
        is_across = len(names) > 2 and all(kind_of(name) is Kind.DATE for name in names[1:])
        is_flat = 0 < rows < SHORTEST_SIGNAL and len(names) >= MUCH_LONGER * SHORTEST_SIGNAL * rows
        if is_across or is_flat:
            raise InputError(f"its {len(names):,} columns seem to be times. Give one row a time")
        options, as_released = self.options, "as_released" in self._saved
        if as_released:
            time_column = options.time_column if self._saved["as_released"]["timed"] else NONE
            options = replace(options, id_column=NONE, time_column=time_column)
        self.reader = reader = Reader(
            sample, options, self._found, self._layout, as_released=as_released
        )
        reader.tell_of_skipped_columns()
        if not reader.keys:  # in a long table, --channels names sensors
            columns = [*reader.channels.items()]
            labels = pd.Index([name for _, name in columns])
            [chosen] = select_channels(
                [Dimension("channel", len(labels), labels)], options.channels
            )
            reader.channels = dict(columns[n] for n in chosen)

    def _meet_sensors(self, sample: Batch) -> None:
        """Those of the first rows, and those that an earlier watch met later on."""
        reader, options, rows = self.reader, self.options, len(sample.origin.lines)
        saved = {sensor["name"] or "": sensor for sensor in self._saved.get("sensors", [])}
        sensors = sensor_names([sample.columns[place] for place in reader.keys], rows)
        values = reader.values(sample)  # so that the first small batch does not judge codes alone
        for code, own in grouped(sensors.codes):
            name = sensors.categories[code]
            times = (
                times_as_numbers(reader.time.in_sample[own].dropna()).tolist()
                if reader.time
                else []
            )
            sensor = self._add_sensor(name, {"first_times": times} | saved.pop(name, {}))
            sensor.cleaner.observe(values[:, own], "line", sample.origin.lines[own])
        if reader.keys and options.channels and not sensors.isin(options.channels).any():
            self.notes("none of the sensors in --channels is in the first rows")
        for name, state in saved.items():
            self._add_sensor(name, state)

    def _add_sensor(self, name: str, saved: dict[str, Any]) -> Sensor:
        shown_as = name if self.reader.keys else None
        self._sensors[name] = Sensor(shown_as, self.reader.cleaner(name), self.notes, saved)
        return self._sensors[name]

    def _rejoin(self, opening: list[str]) -> None:
        """After a restart, the input may carry on, overlap the old, or begin again."""
        layout, text = self._layout, self._text
        above, rows = opening[: layout.first_line - 1], opening[layout.first_line - 1 :]
        while lines := text.peek(1):
            if has_cells(line := lines[0]) and line not in above:
                cells = split_line(line, layout.delimiter)
                if not (any(cells) and layout.is_footer(cells)):
                    break
                if len(cells) >= len(layout.header):
                    raise InputError(
                        f"line {text.line} ({quoted(line)}) is not the header that the state was "
                        "saved with. Give the same columns, or a new --state"
                    )
            text.drop(1)
        same = (text.peek(n + 1)[n:] == [row] for n, row in enumerate(rows))
        if len(set(rows)) > 1 and all(same):
            self._repeats = sum(sensor.rows for sensor in self._sensors.values())
            seen = f"skipping the {self._repeats:,} rows already seen"
            self.notes(f"the input begins as before: {seen}")
            return
        for name, sensor in self._sensors.items():
            if (time := self.reader.time) and sensor.latest is not None:
                time.carry_on(name, shown(np.array([sensor.latest]), time.empty)[0])
                sensor.may_overlap = isinstance(time.empty, pd.DatetimeIndex)

    def _blocks_of(self, rows: Rows) -> Iterator[Block]:
        if rows.times is not None:
            rows = rows.take(
                has_time(times_as_numbers(rows.times)) | ~np.isnan(rows.values).all(axis=0)
            )
        if self.reader.keys and (wanted := self.options.channels):
            rows = rows.take(rows.sensors.isin(wanted))
        seen = min(self._repeats, len(rows.lines))
        self._repeats -= seen
        for name, own in rows.by_sensor():
            sensor = self._sensors.get(name) or self._add_sensor(name, {})
            sensor.cleaner.observe(rows.values[:, own], "line", rows.lines[own])
        rows = rows.take(slice(seen, None))
        times = None if rows.times is None else times_as_numbers(rows.times)
        groups = [*rows.by_sensor()]
        for name, own in groups:
            own_times = None if times is None else times[own]
            if block := self._sensors[name].block(rows.values[:, own], own_times):
                yield block._replace(ends_batch=name == groups[-1][0])
