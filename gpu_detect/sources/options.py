"""What to read from the input, and how."""

import datetime
import operator
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from gpu_detect.options import Options, choice, option, several, text

DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " "}


def _name(value: Any) -> str:
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else text(value)


def _names(value: Any) -> str:
    """A list stays one text, because only the input can tell whether a comma is part of a name."""
    if isinstance(value, str):
        return value
    names = list(value) if isinstance(value, Iterable) else []
    if not names or not all(isinstance(name, str) and name for name in names):
        raise ValueError("give a name, or several, such as temp,rh")
    return ",".join(names)


def _selectors(value: Any) -> tuple[str, ...]:
    """Labels, positions and ranges as text, which only the input's own labels can tell apart."""
    if isinstance(value, str):
        value = value.split(",")
    if isinstance(value, range) and value.step == 1:
        value = [slice(value.start, value.stop)]
    items = []
    for item in value if isinstance(value, Iterable) else [value]:
        if isinstance(item, slice):
            item = ":".join("" if n is None else str(n) for n in (item.start, item.stop, item.step))
        items.append(str(item).strip())
    if not items or not all(items):
        raise ValueError("give labels, positions or ranges, such as north,east or 0:100")
    return tuple(items)


def _bound(value: Any) -> int | str:
    if isinstance(value, datetime.date):
        return value.isoformat()
    if hasattr(value, "__index__") and not isinstance(value, bool):
        return operator.index(value)
    if isinstance(value, bool | list | dict) or not (word := str(value).strip()):
        raise ValueError("give a sample index, or a time such as 2024-03-01T12:00")
    return int(word) if word.removeprefix("-").isdecimal() else word


def _delimiter(value: Any) -> str:
    delimiter = DELIMITERS.get(text(value), value)
    if len(delimiter) != 1:
        raise ValueError("give one character, tab or space")
    return delimiter


def _words(value: Any) -> tuple[str, ...]:
    return () if value in ((), []) else several(str)(value)


@dataclass(frozen=True)
class ReadOptions(Options):
    variable: str | None = option(
        None,
        _names,
        "the array to read, or for scan several (default: all that share the time axis)",
        "NAME[,NAME...]",
    )
    channels: tuple[str, ...] | None = option(
        None,
        _selectors,
        "channels to scan, by label, position or range: north,east or 0:100. "
        "With several dimensions, name each: lat=10:20,lon=0:5",
        "LIST",
    )
    start: int | str | None = option(
        None,
        _bound,
        "where to begin: a sample index, a date, or with a decimal point a numeric time",
        "INDEX|TIME",
    )
    stop: int | str | None = option(None, _bound, "where to end, exclusive", "INDEX|TIME")
    missing: tuple[str, ...] = option(
        (),
        _words,
        "more numbers, or in a table words, that mean no reading; '*' is any text",
        "WORD[,WORD...]",
    )
    absent_chunks: str | None = option(
        None,
        choice("missing", "fill"),
        "Zarr: read a chunk that is not stored as a gap (the default), or as the fill value",
        "missing|fill",
    )
    id_column: str | None = option(
        None,
        _name,
        "long tables: the column that names the sensor, or none (default: found)",
        "NAME",
    )
    bad_rows: str | None = option(
        None,
        choice("refuse", "skip"),
        "tables: refuse rows that cannot be read (the default), or skip and count them",
        "refuse|skip",
    )
    time_column: str | None = option(
        None,
        _name,
        "the column or array that holds the times, or none to ignore them (default: found)",
        "NAME",
    )
    time_zone: str | None = option(
        None, text, "tables: the zone of local times, such as Europe/Paris", "ZONE"
    )
    date_order: str | None = option(
        None, choice("dmy", "mdy", "ymd"), "tables: how to read 01/02/03", "dmy|mdy|ymd"
    )
    decimal: str | None = option(None, choice(".", ","), "tables: the decimal mark", ".|,")
    delimiter: str | None = option(
        None, _delimiter, "tables: what separates cells: one character, tab or space", "CHAR"
    )
    encoding: str | None = option(None, text, "tables: the text encoding, such as gbk", "NAME")
