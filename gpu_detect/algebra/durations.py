"""Lengths of time as users spell them, such as `6h`, `90min` or `1.5 days`, in exact seconds."""

import datetime
import re
from fractions import Fraction
from typing import Any

# The standard spelling of each unit, its seconds, and its other names. A bare `m` is left out,
# since it could be minutes or months.
_UNITS = {
    "y": (Fraction(31_556_952), "yr year"),  # the Gregorian calendar's mean
    "w": (Fraction(604_800), "week"),
    "d": (Fraction(86_400), "day"),
    "h": (Fraction(3600), "hr hour"),
    "min": (Fraction(60), "minute"),
    "s": (Fraction(1), "sec second"),
    "ms": (Fraction(1, 10**3), "millisecond"),
    "us": (Fraction(1, 10**6), "\N{MICRO SIGN}s \N{GREEK SMALL LETTER MU}s microsecond"),
    "ns": (Fraction(1, 10**9), "nanosecond"),
}
SECONDS = {
    name: seconds
    for unit, (seconds, others) in _UNITS.items()
    for other in [unit, *others.split()]
    for name in ([other, other + "s"] if len(other) > 2 else [other])
}
UNITS = ", ".join(reversed(_UNITS))
# A number and a word.
PATTERN = r"(\d{1,20}(?:\.\d{0,20})?|\.\d{1,20}) ?([^\W\d_]+)"
LONGEST = 10**6 * SECONDS["y"]


def parse_duration(value: Any) -> Fraction:
    """From text, or from a timedelta of Python, NumPy or pandas. Whole nanoseconds are kept."""
    seconds = Fraction(0)
    if isinstance(value, str):
        if found := re.fullmatch(PATTERN, value.strip().lower()):
            seconds = Fraction(found[1]) * SECONDS.get(found[2], 0)
    elif isinstance(value, datetime.timedelta):
        seconds = value // datetime.timedelta(microseconds=1) * SECONDS["us"]
        seconds += getattr(value, "nanoseconds", 0) * SECONDS["ns"]
    elif is_timedelta(value):
        return parse_duration(str(value))  # NumPy writes "6 hours"
    seconds = round(seconds / SECONDS["ns"]) * SECONDS["ns"]
    if not 0 < seconds <= LONGEST:
        raise ValueError(f"a duration is a positive number and one of {UNITS}, such as 90min")
    return seconds


def is_timedelta(value: Any) -> bool:
    return isinstance(value, datetime.timedelta) or type(value).__name__ == "timedelta64"


def spell_duration(seconds: Fraction) -> str:
    """In the largest unit that makes it whole, so that equal durations are spelled alike."""
    unit = next(unit for unit in _UNITS if seconds % SECONDS[unit] == 0)
    return f"{seconds // SECONDS[unit]}{unit}"


def about(seconds: float) -> str:
    """A measured duration, to three digits."""
    units = (unit for unit in _UNITS if unit != "w" and seconds >= 0.995 * SECONDS[unit])
    unit = next(units, "ns")
    return f"{float(f'{seconds / SECONDS[unit]:.3g}'):g}{unit}"
