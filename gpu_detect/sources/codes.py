"""Codes for "no reading", such as -9999, in a channel that does not declare them."""

import numpy as np

from gpu_detect.settings import SHORTEST_SIGNAL
from gpu_detect.sources.labels import Labels
from gpu_detect.sources.names import listed

_NINES = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999)
# What loggers and survey formats write.
USUAL_CODES = (-99, -99.9, -99.99, -999.25, *_NINES, *(-nines for nines in _NINES))
# These could also be one level of a switch, so they count only beside readings that vary.
RARER_CODES = (
    *(99, 99.9, 99.99, 99999.9, 99999.99, -99999.9, -99999.99, 9999999, -9999999),
    *(6999, -6999, 7999, -7999, 8888, -8888, 88888, -88888),
    *(32767, -32767, -32768, 65535, 2**31 - 1, -(2**31), 2**32 - 1),  # the ends of integer types
    *(1e20, 1e30, -1e30, -1e31, 1e35, 1e36, 9.969209968386869e36, -9223372036854775806),
)
# As float32 too, which is how many files hold them.
_USUAL, CODES = (
    frozenset([*codes, *np.array(codes, np.float32).tolist()])
    for codes in (USUAL_CODES, USUAL_CODES + RARER_CODES)
)
MOST_HELD = 1 << 15  # values of an array in memory that are looked at, evenly spread
MOST_JUDGED = 100  # channels


def is_code(value: float) -> bool:
    return float(value) in CODES


def find_codes(values: np.ndarray) -> list[float]:
    """The codes in one channel that stand far outside its readings, as `values` holds them.

    A signal that passes through -999, or that saturates at 99, has none.
    """
    readings, found = values[np.isfinite(values)], list[float]()
    while readings.size and (ends := [*filter(is_code, {readings.min(), readings.max()})]):
        found += ends
        readings = readings[~np.isin(readings, ends)]
    if not (found and readings.size):
        return [float(code) for code in found if float(code) in _USUAL]
    low, high = float(readings.min()), float(readings.max())
    return sorted(code for code in map(float, found) if _is_far(code, low, high))


def _is_far(code: float, low: float, high: float) -> bool:
    gap = max(low - code, code - high)
    if low == high:
        return gap > abs(code) / 2 and code in _USUAL
    return gap > abs(code) / 2 or gap > max(abs(code) / 10, 3 * (high - low))


def doubts(
    values: np.ndarray, labels: Labels, most: int = MOST_HELD, fix: str = "make it NaN"
) -> list[str]:
    """Notes on the channels that seem to hold a code. `fix` may name the `{code}`.

    `values` has time last, and starts at the first channel.
    """
    if values.shape[-1] < SHORTEST_SIGNAL or not values.size:
        return []
    stride = max(1, min(values.size // most, values.shape[-1] // SHORTEST_SIGNAL))
    rows = np.ascontiguousarray(
        values[..., ::stride] if values.ndim > 1 else values[None, ::stride]
    )
    ends = np.fmin.reduce(rows, -1).ravel().tolist() + np.fmax.reduce(rows, -1).ravel().tolist()
    if CODES.isdisjoint(ends):
        return []
    suspects = sorted({n % (len(ends) // 2) for n, end in enumerate(ends) if end in CODES})
    holders: dict[float, list[int]] = {}
    for place in zip(*np.unravel_index(suspects[:MOST_JUDGED], rows.shape[:-1]), strict=True):
        for code in find_codes(rows[place]):
            channel = np.ravel_multi_index(place, labels.shape or (1,))
            holders.setdefault(code, []).append(int(channel))
    notes = []
    for code, channels in holders.items():
        names = listed([*map(repr, labels.channel_names(np.array(channels)))])
        notes.append(
            f"{code:.8g} lies far outside the other values of channel {names}, "
            "and was taken as a reading. "
            f"If it means none, {fix.format(code=f'{code:.8g}')}"
        )
    return notes
