"""What one cell of a text table can hold. The patterns suit both Python's `re` and Arrow's RE2."""

import math
import re
import unicodedata
from enum import Enum
from functools import lru_cache

# fmt: off
MISSING = frozenset({
    "", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", ".", "..", "?", "na", "n/a", "n.a.", "n/d",
    "nan", "-nan", "+nan", "nat", "<na>", "null", "(null)", "none", "nil", "missing", "no data",
    "unavailable", "unknown", "undefined",
    "\\n", "#n/a", "#na", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!",
    "1.#qnan", "-1.#qnan", "1.#ind", "-1.#ind", "1.#inf", "-1.#inf",
    "inf", "+inf", "-inf", "infinity", "+infinity", "-infinity", "\N{INFINITY}", "-\N{INFINITY}",
})
# fmt: on


def _number_pattern(mark: str, groupers: str) -> str:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{groupers}]\d\d)*(?:[{groupers}]\d{{3}})+)"
    return rf"[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][+-]?\d+)?"


# By decimal mark: what may stand between thousands, and a whole number.
GROUPERS = {".": ", '", ",": ". '"}
NUMBER = {mark: _number_pattern(mark, groupers) for mark, groupers in GROUPERS.items()}
# Accountants write -1.5 as (1.5) or 1.5-.
NEGATIVE = (r"^\((\d[\d.,' ]*)\)$|^(\d[\d.,' ]*)-$", r"-\1\2")
# A unit or a currency sign written in the cell. No digit follows "e", so it is not an exponent.
WITH_UNIT = (
    r"(?P<sign>[$€£¥]?) ?(?P<number>[+-]?[\d.,' ]*\d) ?(?P<unit>[%€°µμΩa-zA-Z][^\d ]*[23]?)?"
)

# How each month begins in English, German, French, Spanish, Italian, Portuguese and Dutch.
# fmt: off
MONTHS = [
    "jan|jän|ene|gen", "feb|fev|fév", "mar|mär|mrz|maa|mrt", "apr|avr|abr", "may|mai|mei|mag",
    "jun|juin|giu", "jul|juil|lug", "aug|aou|aoû|ago", "sep|set", "oct|okt|ott|out", "nov",
    "dec|dez|déc|dic",
]
# fmt: on
_MONTH = rf"(?:{'|'.join(MONTHS)})[a-zç]*\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_CALENDAR = "|".join(
    [
        *(rf"\d{{4}}{gap}\d\d?{gap}\d\d?|\d\d?{gap}\d\d?{gap}(?:\d\d)?\d\d" for gap in ("-", "/")),
        r"\d{4}\.\d\d?\.\d\d?|\d\d?\. ?\d\d?\. ?(?:\d\d)?\d\d",
        r"\d{4}年\d\d?月\d\d?日",
        rf"{_DAY}[-/ ]?{_MONTH}[-/, ]*(?:\d\d)?\d\d",
        rf"{_MONTH}[-/ ]+{_DAY}[-/, ]+(?:\d\d)?\d\d",
        rf"\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?",
        rf"\d{{4}}[-/]\d\d|\d\d?/\d{{4}}|{_MONTH}[- ]\d{{4}}",
    ]
)
_CLOCK = (
    r"(?P<hour>\d+):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d|60)(?:[.,](?P<fraction>\d+))?)?"
    r" ?(?P<half>[ap]\.?m\.?)?"
)
_ZONE = r" ?(?P<zone>(?:utc|gmt)? ?[+-]\d\d?(?::?\d\d)?|[a-z]{1,5})?"
# These two match lower-case text.
DATE = (
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<calendar>{_CALENDAR})"
    rf"(?:(?:t|_|,? +|,? at ){_CLOCK}{_ZONE})?"
)
CLOCK = rf"(?:(?P<days>\d+) days?,? )?{_CLOCK}(?:z| utc)?"
DOTTED_CLOCK = r"([01]?\d|2[0-4])\.([0-5]\d)\.([0-5]\d)"  # cell by cell, this looks like a date
# Dates that are rewritten, by these replacements, into a form that DATE matches.
RESPELLINGS = [
    (r"^(\d{4})(\d\d)(\d\d)[t_ ]?(\d\d):?(\d\d):?(\d\d)", r"\1-\2-\3 \4:\5:\6"),
    (r"^(\d{4})(\d\d)(\d\d)[t_ :]?(\d\d):?(\d\d)", r"\1-\2-\3 \4:\5"),
    (r"(:\d\d:\d\d):(\d{3})$", r"\1.\2"),
    (r"^([a-z]{3} [a-z]{3}) +(\d\d?) (\d.*) (\d{4})$", r"\1 \2 \4 \3"),  # C's ctime
]

_TIME_NAME = re.compile(
    r"(.*[^a-z])?(times?(?!.?zone)|timestamps?|datetime|dates?|epoch|elapsed|unixtime|m?jd"
    r"|yyyymmdd|zeit|zeitstempel|datum|fecha)([^a-z].*)?"
    r"|(t|ts|utc|secs?|seconds|millis)([ _]*[(\[].*|_m?s)?"
)
_NUMBER = {mark: re.compile(pattern, re.ASCII) for mark, pattern in NUMBER.items()}
_DIGITS = str.maketrans("0123456789", "1" * 10)
_SIGNS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"})


class Kind(Enum):
    MISSING = "missing"
    NUMBER = "number"
    DATE = "date"
    CLOCK = "clock"
    TEXT = "text"


def tidy(cell: str) -> str:
    """Full-width digits, no-break spaces and typographic signs as their plain forms."""
    return unicodedata.normalize("NFKC", cell).translate(_SIGNS).strip(" \t\r\n\0")


def number(cell: str, decimal: str = ".") -> float | None:
    """A cell's value: NaN if it is missing, None if it is not a number."""
    cell = tidy(cell).lower()
    if cell in MISSING:
        return math.nan
    cell = re.sub(*NEGATIVE, cell)
    if not fits(cell, decimal):
        return None
    for grouper in GROUPERS[decimal]:
        cell = cell.replace(grouper, "")
    return float(cell.replace(decimal, ".").replace("d", "e"))


def fits(cell: str, decimal: str) -> bool:
    """Whether a cell is, as it stands, a number with this decimal mark."""
    return bool(_NUMBER[decimal].fullmatch(cell))


def kind_of(cell: str) -> Kind:
    """Digits decide nothing, so the cells of a column share a few answers."""
    return _kind_of(cell if "#" in cell else cell.translate(_DIGITS))  # but for #DIV/0!


@lru_cache(maxsize=4096)
def _kind_of(cell: str) -> Kind:
    cell = tidy(cell).lower()
    if cell in MISSING:
        return Kind.MISSING
    if any(number(cell, mark) is not None for mark in NUMBER):
        return Kind.NUMBER
    if re.fullmatch(CLOCK, cell):
        return Kind.CLOCK
    for spelling, plain in RESPELLINGS:
        cell = re.sub(spelling, plain, cell)
    if re.fullmatch(DATE, cell):
        return Kind.DATE
    measured = re.fullmatch(WITH_UNIT, cell)
    return Kind.NUMBER if measured and (measured["sign"] or measured["unit"]) else Kind.TEXT


def names_time(name: str) -> bool:
    """Whether a column's name suggests that it holds the time."""
    return bool(_TIME_NAME.fullmatch(re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def quoted(text: str) -> str:
    """A user's text, short and with control characters escaped, for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
