"""In a long table (time, sensor, value), the columns that say whose row each is."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from gpu_detect.sources.names import words_in
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.tables.cells import Kind, number, quoted
from gpu_detect.sources.tables.columns import Column, named_column
from gpu_detect.sources.tables.counters import is_named_like_time
from gpu_detect.sources.tables.notes import Notes
from gpu_detect.sources.tables.time_column import NONE
from gpu_detect.sources.times import seconds_in

FEW_REPEATS = 0.05  # up to this share of rows, a repeated time is a slip and not the table's shape
MOST_TRIED, MOST_CHOSEN = 6, 3
FEWEST_ROWS = 40  # in fewer, any column may seem to have its own clocks or levels
FIRST_COLUMNS = 4  # in which a column of numbers may name sensors, whatever it is called
_ONE_SENSOR = pd.CategoricalDtype([""])
_THING = (
    "sensor|station|chan(nel)?|device|site|node|tag|meter|variable|param(eter)?|metric|location"
    "|mac|topic|room|field|measurement|host|entity|probe|serial|addr(ess)?|series|name|logger|eui"
)
_SERIAL = "id|no|nr|num|number|code"
_ID = re.compile(rf"(.* )?(id|uuid|({_THING}) ?({_SERIAL}|name|address)?)")


def names_sensors(name: str) -> bool:
    """`sensor`, `Station Name`, `deviceId` or `_field`."""
    return bool(_ID.fullmatch(_words(name)))


def _words(name: str) -> str:
    return " ".join(words_in(name, numbers=True))


def channel_name(sensor: str, column: str, among: int) -> str:
    """For one of `among` columns of readings."""
    return f"{sensor}/{column}" if among > 1 else sensor


def may_have_many_sensors(columns: Sequence[Column]) -> bool:
    """Whether these first rows of a table are too few to show each sensor three times."""
    if not (rows := len(columns[0].cells)):
        return False
    shares = {c: len(c.cells.unique()) / rows for c in columns if c.kind in (Kind.TEXT, Kind.DATE)}
    times_repeat = any(share < 0.5 for c, share in shares.items() if c.kind is Kind.DATE)
    named = (share for c, share in shares.items() if c.kind is Kind.TEXT and names_sensors(c.name))
    return any(share > 1 / 3 and (share < 1 or times_repeat) for share in named)


def sensor_names(keys: Sequence[Column], rows: int) -> pd.Categorical:
    """Each row's sensor. In a wide table they are all called ""."""
    if not keys:
        return pd.Categorical.from_codes(np.zeros(rows, np.int8), dtype=_ONE_SENSOR)
    joined = pc.binary_join_element_wise(*(key.labels() for key in keys), "/")
    found = joined.combine_chunks().dictionary_encode()
    written = [unicodedata.normalize("NFC", name) for name in found.dictionary.to_pylist()]
    codes, names = pd.factorize(np.array(written, object), sort=True)
    return pd.Categorical.from_codes(codes[found.indices.to_numpy()], names)


def spelling(name: str) -> str:
    """The same for names that may be one, typed in two ways."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(". ")


def columns_of_names(columns: Sequence[Column], options: ReadOptions) -> list[Column]:
    """Those that must not be read as numbers, though a name such as 2B passes for one."""
    return _given_keys(columns, options.id_column or NONE) + [
        column
        for column in columns
        if column.is_text
        and names_sensors(column.name)
        and column.kind is Kind.NUMBER
        and not any(re.search("[.,]", cell) for cell in column.sample)
        and sum(number(cell) is None for cell in column.sample) > len(column.sample) / 5
    ]


def _given_keys(columns: Sequence[Column], given: str) -> list[Column]:
    is_one = given.casefold() in (column.name.casefold() for column in columns)
    names = [] if given == NONE else [given] if is_one else given.split(",")
    return [named_column(columns, name, "--id-column") for name in names]


def find_keys(
    times: pd.Index | None,
    columns: Sequence[Column],
    others: Sequence[Column],
    options: ReadOptions,
    notes: Notes,
) -> list[Column]:
    """`others` is the columns that do not hold the time."""
    if options.id_column is not None:
        return _given_keys(columns, options.id_column)
    candidates = [column for column in others if _may_name(column, others)]
    if not candidates:
        return []
    rows = _Rows(times, others)
    codes: dict[Column, np.ndarray] = {}
    for column in sorted(candidates, key=lambda column: not names_sensors(column.name)):
        found, names = pd.factorize(column.cells.to_pandas()[rows.timed], use_na_sentinel=False)
        if 1 < len(names) <= len(found) / 3 and len(codes) < MOST_TRIED:
            codes[column] = found
    keys = rows.tell_apart(codes)
    for column in [column for column in codes if column not in keys]:
        if len(keys) < MOST_CHOSEN and rows.are_split_by(column, codes[column], not keys, notes):
            keys.append(column)
    keys.sort(key=lambda key: key.place)
    if keys:
        names_them = " with ".join(quoted(key.name) for key in keys)
        notes.add(f"column {names_them} names the channel that each row belongs to (--id-column)")
    return keys


def _may_name(column: Column, others: Sequence[Column]) -> bool:
    if not column.is_numeric:
        return column.is_text and column.kind is Kind.TEXT
    is_likely = names_sensors(column.name) or (
        column.place < FIRST_COLUMNS and column.values.dtype.kind in "iu"
    )
    is_likely = is_likely and not is_named_like_time(column.name)
    return is_likely and any(other.is_numeric and other is not column for other in others)


class _Rows:
    """The rows that have a time, and the sensors that the keys chosen so far put them in."""

    def __init__(self, times: pd.Index | None, others: Sequence[Column]) -> None:
        self._has_times, self._unit = times is not None, seconds_in(getattr(times, "unit", None))
        times = pd.RangeIndex(len(others[0].cells)) if times is None else times
        self.timed, self._numeric = times.notna(), [c for c in others if c.is_numeric][:MOST_TRIED]
        self._is_a_sample = np.ptp(others[0].origin.lines) > 4 * len(times)
        known = times[self.timed]
        self._times = known.asi8 if known.dtype.kind in "mM" else known.to_numpy()
        self._groups = np.zeros(len(known), np.int64)

    def tell_apart(self, codes: dict[Column, np.ndarray]) -> list[Column]:
        """Where rows share their times, the one or two columns that make each row unique."""
        named = [c for c in codes if not c.is_numeric or names_sensors(c.name)]
        for keys in ((), *combinations(named, 1), *combinations(named, 2)):
            groups = self._groups
            for key in keys:
                groups = _split(groups, codes[key])
            repeats = len(groups) - len(np.unique(groups)) - len(self._steps(groups)[1])
            if repeats <= FEW_REPEATS * len(groups):
                self._groups = groups
                return list(keys)
        return []

    def are_split_by(self, column: Column, codes: np.ndarray, is_first: bool, notes: Notes) -> bool:
        """Sensors with their own clocks take turns, or are listed one after another.

        So do flags and weather codes, which is why more than that must speak for a column. A sensor
        that was replaced by another does neither.
        """
        finer, is_named = _split(self._groups, codes), names_sensors(column.name)
        pairs, _ = self._steps(self._groups)
        turns = np.mean(codes[pairs[0]] != codes[pairs[1]]) if pairs.size else 0
        if (is_named or not column.is_numeric) and self._start_again(finer, is_named):
            is_key = True
        elif turns <= FEW_REPEATS or (not is_named and self._follow_the_calendar(finer)):
            return False
        else:
            # A reading may be called "sensor" or "meter", but not "sensor_id".
            is_serial = not column.is_numeric or re.search(f"({_SERIAL})$", _words(column.name))
            may_show = len(codes) >= FEWEST_ROWS and self._overlap(finer)
            has_clocks = may_show and self._has_times and self._keep_their_own_clocks(finer)
            has_levels = may_show and self._have_their_own_levels(finer, column)
            if column.is_numeric and not is_named:
                is_key = has_clocks and has_levels
            else:
                is_key = bool(is_named and is_serial and is_first) or has_clocks or has_levels
        if is_key:
            self._groups = finer
        elif turns > 0.5 and not column.is_numeric:
            name = quoted(column.name)
            notes.add(f"names take turns in column {name}. If they are sensors, give --id-column")
        return is_key

    def _steps(self, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of rows that follow one another in time within a group, and the time between."""
        order = np.lexsort([self._times, groups])
        steps = np.diff(self._times[order])
        follows = (np.diff(groups[order]) == 0) & (steps > 0)
        return np.array([order[:-1], order[1:]])[:, follows], steps[follows]

    def _overlap(self, groups: np.ndarray) -> bool:
        """Whether the groups cover much of the same time."""
        times = pd.Series(self._times, dtype=float)
        finer, whole = (
            times.groupby(by).max() - times.groupby(by).min() for by in (groups, self._groups)
        )
        return bool(finer.sum() > 1.25 * whole.sum())

    def _start_again(self, groups: np.ndarray, is_named: bool) -> bool:
        """Whether each group is in order, and over the same span as the others."""

        def turnings(groups: np.ndarray) -> int:
            order = np.argsort(groups, kind="stable")
            steps = np.diff(self._times[order])[np.diff(groups[order]) == 0]
            return int(min(np.sum(steps < 0), np.sum(steps > 0)))

        restarts = turnings(self._groups)
        # The sample of a large table may hold too little of each sensor to show its span.
        is_likely = is_named and self._is_a_sample and restarts > 2
        return 2 * turnings(groups) < restarts and (is_likely or self._overlap(groups))

    def _follow_the_calendar(self, groups: np.ndarray) -> bool:
        """Whether the groups come round as the hours of a day, weekdays or months do."""
        steps, all_steps = self._steps(groups)[1], self._steps(self._groups)[1]
        if not (self._unit and steps.size):
            return False
        days = float(np.median(steps)) * self._unit / 86_400
        is_even = np.mean(all_steps == np.median(all_steps)) > 0.9
        return round(days, 2) in (7, 365, 365.5, 366) or bool(days == 1 and is_even)

    def _keep_their_own_clocks(self, groups: np.ndarray) -> bool:
        """Whether each group is evenly spaced, and some group's rows lie between the others'."""
        pairs, steps = self._steps(groups)
        owners = groups[pairs[0]]
        usual = pd.Series(steps).groupby(owners).transform("median").to_numpy()
        is_even = pd.Series(np.abs(steps - usual) <= 0.2 * usual).groupby(owners).mean()
        before, _ = self._steps(self._groups)
        repeats = pd.Series(groups[before[0]] == groups[before[1]]).groupby(groups[before[0]])
        return bool((is_even >= 0.8).mean() > 0.8 and repeats.mean().min() < 0.2)

    def _have_their_own_levels(self, groups: np.ndarray, key: Column) -> bool:
        """Whether some column is far smoother within the groups than across them."""
        within, across = self._steps(groups)[0], self._steps(self._groups)[0]
        for column in (column for column in self._numeric if column is not key):
            values = column.values[self.timed].astype(float)
            moves = [np.abs(np.diff(values[pairs], axis=0)) for pairs in (within, across)]
            inner, outer = (pd.Series(move[0]).quantile(0.6) for move in moves)
            if 0 < 2 * inner < outer:  # not zero, as for the number that a flag's name spells
                return True
        return False


def _split(groups: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return pd.factorize(groups * (codes.max() + 1) + codes)[0]
