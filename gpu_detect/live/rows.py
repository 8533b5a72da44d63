"""The feed for rows of text on standard input."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gpu_detect.errors import InputError
from gpu_detect.live.arrivals import Arrivals
from gpu_detect.live.feed import OPENING, Block, Notes, has_time, steps_between
from gpu_detect.live.row_reader import RowReader
from gpu_detect.settings import SHORTEST_SIGNAL
from gpu_detect.sources.labels import MUCH_LONGER, Dimension, Labels
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.tables.cells import quoted
from gpu_detect.sources.tables.delimited import FOOTER_LINES, HEAD_LINES
from gpu_detect.sources.tables.layout import Layout, find_layout
from gpu_detect.sources.tables.lines import is_comment, split_line


class Rows:
    def __init__(
        self, arrivals: Arrivals, options: ReadOptions, notes: Notes, saved: dict[str, Any]
    ) -> None:
        self.arrivals, self.options, self.notes = arrivals, options, notes
        self._batches = iter(arrivals)
        self._opening: list[str] = saved.get("opening", [])
        self._rows: int = saved.get("rows", 0)
        self._latest = saved.get("latest")  # the time of the last row that had one
        self._held: list[str] = []  # lines that have arrived and are not yet read
        self._line = 1  # the number of the first of them
        self._repeats = 0  # rows to come that an earlier watch has had
        self._may_overlap = False  # whether their times must tell which those are

    def blocks(self) -> Iterator[Block]:
        try:
            if not self._begin():
                return
            for lines in itertools.chain([[]], self._batches):
                self._held += lines
                yield from self._take(self._settled())
            yield from self._finish()
        except InputError as error:
            raise InputError(f"standard input: {error}") from None

    def rest(self) -> Iterator[Block]:
        return iter(())

    def table(self, events: np.ndarray, times: np.ndarray | None) -> pd.DataFrame:
        names = self.reader.names
        table = Labels((Dimension("channel", len(names), names),)).table(events, position=False)
        if self.reader.times and times is not None:
            table.insert(2, "time", self.reader.times.shown(times))
        return table

    def state(self) -> dict[str, Any]:
        return {"opening": self._opening, "rows": self._rows, "latest": self._latest}

    def _wait_for(self, count: int) -> bool:
        """Hold this many lines, unless the input ends first."""
        while len(self._held) < count:
            if (lines := next(self._batches, None)) is None:
                return False
            self._held += lines
        return True

    def _begin(self) -> bool:
        """Settle how rows are read, and drop what lies above them. False if none came."""
        is_resumed = bool(self._opening)
        opening = self._opening or self._wait_for_opening()
        written = list(filter(_has_cells, opening))
        if len(written) <= 1 and not re.search(r"\b\d", "".join(written)):  # at most a header
            self.notes("no rows arrived")
            return False
        layout, notes = self._layout(opening), list[str]()
        rows, width = len(opening) - layout.first_line + 1, len(layout.header)
        if rows < SHORTEST_SIGNAL and width >= MUCH_LONGER * SHORTEST_SIGNAL * rows:
            raise InputError(f"it has {width:,} columns, and hardly a row. Give one row a time")
        self.reader, self._opening = RowReader(opening, layout, self.options, notes), opening
        self.notes(*layout.notes, *notes)
        if is_resumed:
            self._rejoin(layout)
        else:
            self._drop(layout.first_line - 1)
        return True

    def _wait_for_opening(self) -> list[str]:
        """The same lines, in whatever batches they come."""
        count = rows = 0
        while count < HEAD_LINES + OPENING:
            if not self._wait_for(count + 1):
                last = self.arrivals.unfinished
                return self._held[:] if rows > 1 else [*self._held, last]
            rows += _has_cells(self._held[count])
            count += 1
            if rows == OPENING:
                try:
                    above = self._layout(self._held[:count]).first_line - 1
                except InputError:
                    above = count  # a long preamble, or an error that more lines will repeat
                rows = sum(map(_has_cells, self._held[above:count]))
                if rows >= OPENING // 2:
                    break
        for _ in range(FOOTER_LINES):
            count += _is_open(self._held[:count]) and self._wait_for(count + 1)
        return self._held[:count]

    def _layout(self, lines: list[str]) -> Layout:
        ended = [f"{line}\n" for line in lines]
        return find_layout(ended, self.options.delimiter, self.options.decimal)

    def _rejoin(self, layout: Layout) -> None:
        """After a restart, the input may carry on, overlap the old, or begin again."""
        above, rows = self._opening[: layout.first_line - 1], self._opening[layout.first_line - 1 :]
        while self._wait_for(1):
            line = self._held[0]
            if _has_cells(line) and line not in above:
                cells = split_line(line, layout.delimiter)
                if not (any(cells) and layout.is_footer(cells)):
                    break
                if len(cells) >= len(layout.header):
                    raise InputError(
                        f"line {self._line} ({quoted(line)}) is not the header that the state was "
                        "saved with. Give the same columns, or a new --state"
                    )
            self._drop(1)
        same = (self._wait_for(n + 1) and self._held[n] == row for n, row in enumerate(rows))
        if len(set(rows)) > 1 and all(same):
            self._repeats = self._rows
            self.notes(f"the input begins as before: skipping the {self._rows:,} rows already seen")
        elif self.reader.times:
            self.reader.times.latest = self._latest
            self._may_overlap = self.reader.times.is_dated and self._latest is not None

    def _drop(self, count: int) -> None:
        del self._held[:count]
        self._line += count

    def _footer_start(self) -> int:
        """The last few lines may prove to be totals or remarks, if no row follows them."""
        layout, end = self.reader.layout, len(self._held)
        while end > max(0, len(self._held) - FOOTER_LINES):
            line = self._held[end - 1]
            if _is_open([line]) or not layout.is_footer(split_line(line, layout.delimiter)):
                break
            end -= 1
        return end

    def _settled(self) -> int:
        """How many lines can be read now: no footer, and no row whose quoted cell runs on."""
        end = self._footer_start()
        if not _is_open(self._held[:end]):
            return end
        last = reversed(range(max(0, end - FOOTER_LINES), end))
        return next((n for n in last if _is_open([self._held[n]])), end)

    def _finish(self) -> Iterator[Block]:
        layout, last = self.reader.layout, self.arrivals.unfinished
        if len(split_line(last, layout.delimiter)) >= len(layout.header):
            self._held.append(last)
            last = ""
        yield from self._take(self._footer_start())
        for line, text in enumerate([*self._held, last], self._line):
            if any(split_line(text, layout.delimiter)):
                self.notes(f"skipped line {line} ({quoted(text)}) and any others below the data")
                break

    def _take(self, count: int) -> Iterator[Block]:
        """Every row before a bad one is given, so that batches do not decide what is found."""
        if not count:
            return
        notes: list[str] = []
        try:
            values, times = self.reader.read(self._held[:count], self._line, notes)
        except InputError:
            half = count // 2
            if not half or _is_open(self._held[:half]):
                raise
            yield from self._take(half)
            yield from self._take(count - half)
            return
        self._drop(count)
        self.notes(*notes)
        if block := self._block(values, times):
            yield block

    def _block(self, values: np.ndarray, times: np.ndarray | None) -> Block | None:
        """The rows that are new."""
        clock, seen = self.reader.times, 0
        if clock and times is not None:
            is_record = has_time(times) | ~np.isnan(values).all(axis=0)
            values, times = values[:, is_record], times[is_record]
            if (known := times[has_time(times)]).size:
                clock.latest = known[-1].item()
            if self._may_overlap:
                seen = int(np.append(times > self._latest, True).argmax())
                self._may_overlap = seen == len(times)
                if seen:
                    self.notes("skipped the first rows, which are no later than those already seen")
        if self._repeats:
            seen = min(self._repeats, values.shape[1])
            self._repeats -= seen
        if not (count := values.shape[1] - seen):
            return None
        steps = np.ones(count, np.int64)
        if clock and times is not None:
            times = times[seen:]
            joined = np.append(times[0] if self._latest is None else self._latest, times)
            steps = steps_between(joined, clock.sampling)
            known = joined[has_time(joined)]
            if (known[1:] < known[:-1]).any():
                self.notes("the time goes back in places: rows are taken in the order they come")
            self._latest = clock.latest
        self._rows += count
        return Block(self._rows - count, values[:, seen:], steps, times)


def _has_cells(line: str) -> bool:
    return bool(line.strip()) and not is_comment(line)


def _is_open(lines: list[str]) -> bool:
    """Whether they end inside quotes."""
    return "".join(lines).count('"') % 2 == 1
