"""From settings to the windows, trends and changes that the kernels work with. Sees no samples."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cache, lru_cache

import numpy as np

from gpu_detect.algebra.durations import about, parse_duration, spell_duration
from gpu_detect.algebra.model_taps import delay_filters
from gpu_detect.algebra.models import (
    SHORTEST_CYCLE,
    USUAL_DEGREE,
    Shape,
    Trend,
    parse_shape,
    parse_trend,
    power,
)
from gpu_detect.algebra.paper_taps import shortest_window
from gpu_detect.algebra.signals import centred_onset, change, settling_time
from gpu_detect.errors import InputError
from gpu_detect.kernels.constants import PROBED_LEVELS
from gpu_detect.kernels.contract import PLAN, Plan
from gpu_detect.kernels.records import CELL, CYCLE, EXPONENTIAL, SINE, WALKS
from gpu_detect.settings import WIDEST_WINDOW, Settings

WIDEST_DEFAULT = 4096
MOST_WINDOWS = 32
# Narrower windows than this level's would take the corners of a slow step for slope changes.
FIRST_LEVEL_FOR_CORNERS = 2
# A shape's window holds this many of its time constants, half of them after the onset.
TIMES_PER_WINDOW = 8
# Tiles grow to hold several of a trend's periods, up to this one.
LONGEST_TILED_PERIOD = 1 << 16
FEWEST_SLOTS = 4096


@lru_cache(maxsize=64)
def make_plan(settings: Settings, length: int, interval: float | None = None) -> Plan:
    """The plan that spends `false_alarms` over `length` samples. Refuses impossible settings.

    `interval` is the usual time between samples in seconds, which durations need.
    """
    if settings.durations and not interval:
        raise InputError(
            f"{settings.durations[0]} is a duration, but the signal has no times that tell its "
            "sampling interval in seconds. Give a number of samples in its place, or give the "
            "signal dates or timedeltas that increase (a file's are named with --time-column)"
        )
    trend = trend_in_samples(settings, interval)
    shape = parse_shape(settings.shape) if settings.shape else None
    record = np.zeros((), PLAN)
    record["length"], record["false_alarms"] = length, settings.false_alarms
    record["spread"] = settings.measure == "spread"
    if isinstance(settings.min_length, str) and interval:
        record["min_length"] = parse_duration(settings.min_length) / interval
        record["min_length_is_time"] = True
    else:
        record["min_length"] = settings.min_length
    record["fractional"] = solves_position(settings)
    kinds = _set_kinds(record, settings, trend, shape)
    _set_rungs(record, settings, kinds[0], length)
    _set_shapes(record, kinds)
    _set_terms(record, trend)
    record["whiteness"], record["walks"] = _walks()
    by_crossing = settings.method == "paper" and not record["at_once"]
    return Plan(record, _paper_taps(record, settings, kinds, length) if by_crossing else None)


def trend_in_samples(settings: Settings, interval: float | None) -> Trend:
    """The trend, with each cycle's duration as a number of sampling intervals."""
    trend = parse_trend(settings.trend)
    cycles = set(trend.cycles)
    for seconds in trend.timed_cycles:
        assert interval
        # Rounded, so that a day of tenths of a second is whole.
        period = Fraction(f"{seconds / interval:.12g}")
        if period < SHORTEST_CYCLE:
            raise InputError(
                f"cycle({spell_duration(seconds)}) is too short for samples {about(interval)} "
                f"apart. Give a period of at least {SHORTEST_CYCLE} samples, or leave it out"
            )
        cycles.add(period)
    return replace(trend, cycles=tuple(sorted(cycles)), timed_cycles=())


def solves_position(settings: Settings) -> bool:
    """Whether the event table has a `position` column."""
    trend = parse_trend(settings.trend)
    return bool(settings.method == "paper" or settings.shape or trend.periods or trend.rates)


def reach(settings: Settings, length: int, interval: float | None = None) -> int:
    """The longest stretch that must be seen whole. Stored checkpoints depend on it."""
    trend = trend_in_samples(settings, interval)
    period = min(math.ceil(max((*trend.periods, *trend.cycles), default=0)), LONGEST_TILED_PERIOD)
    widest = max(settings.window or [WIDEST_DEFAULT])
    if settings.shape and not settings.window:
        shape, longest = parse_shape(settings.shape), min(length // 2, WIDEST_WINDOW)
        window = min(2 * round(TIMES_PER_WINDOW * settling_time(shape) / 2), longest)
        widens = settings.method != "paper" and shape.lasts and 3 * window <= longest
        widest = max(widest, 3 * window if widens else window)
    return max(widest, min(period, length))


def _set_kinds(
    record: np.ndarray, settings: Settings, trend: Trend, shape: Shape | None
) -> list[Shape]:
    """Unwanted low orders are found too, or they would pass for what is wanted."""
    if shape and not shape.parts[0].is_power:
        kinds, wanted = [shape, *(power(n) for n in (0, 1) if n != shape.order)], [shape]
    else:
        orders = (0,) if record["spread"] else settings.orders
        wanted = list(shape.parts if shape else map(power, orders))
        kinds = [power(n) for n in range(max(1, wanted[-1].order) + 1)]
        record["edges"], record["at_once"] = True, bool(shape and len(wanted) > 1)
    degree = trend.degree or 0
    fits = [(number, max(kind.order, degree)) for number, kind in enumerate(kinds)]
    if fits[0][1] == 0 and trend.degree is None:
        fits.append((0, 1))
    record["kinds"], record["fits"] = len(kinds), len(fits)
    record["order"][: len(kinds)] = [kind.order for kind in kinds]
    record["wanted"][: len(kinds)] = [kind in wanted for kind in kinds]
    record["fit_kind"][: len(fits)], record["fit_degree"][: len(fits)] = zip(*fits, strict=True)
    record["line_degree"] = max(degree, 1)
    record["smooth_degree"] = record["fit_degree"].max() + 2
    record["crowds"] = record["edges"] and degree == 0
    return kinds


def _level_for(window: float) -> int:
    return max(math.ceil(math.log2(max(window, 1) / CELL)), 0)


def _set_rungs(record: np.ndarray, settings: Settings, first: Shape, length: int) -> None:
    time = record["settling"] = settling_time(first)
    if settings.window:
        _refuse_windows(settings.window, time, int(record["smooth_degree"]) - 1)
        windows = list(settings.window)
    else:
        if 2 * time > min(length, WIDEST_WINDOW):
            raise InputError(
                f"the shape takes too long to settle: its time constant is {time:,.0f} samples, "
                f"and may be {min(length, WIDEST_WINDOW) // 2:,} at most here. "
                "Give its times in samples"
            )
        lowest = _level_for(min(TIMES_PER_WINDOW * time / 2, length / 2, WIDEST_WINDOW / 4))
        highest = max(_level_for(WIDEST_DEFAULT), lowest + 2)
        windows = [CELL << level for level in range(lowest, highest + 1)]
        record["ladder"] = True
        record["first_level"][1:] = max(lowest, FIRST_LEVEL_FOR_CORNERS)
    rungs = [(_level_for(window), window) for window in windows]
    searched = {level for level, _ in rungs}
    rungs = sorted(rungs + [(level, 0) for level in range(max(searched)) if level not in searched])
    record["rungs"], record["levels"] = len(rungs), max(max(searched) + 1, PROBED_LEVELS)
    for rung, (level, window) in enumerate(rungs):
        bins = round(window / 2**level) or CELL
        record["rung_level"][rung], record["rung_window"][rung] = level, window
        record["rung_taps"][rung] = bins - 1 - bins % 2


def _refuse_windows(windows: tuple[int, ...], time: float, degree: int) -> None:
    if windows[0] < time:
        raise InputError(
            f"a window of {windows[0]} is too short for a shape whose time constant is "
            f"{time:,.0f} samples. Give about {TIMES_PER_WINDOW} times that, or leave it out"
        )
    if windows[0] < (least := max(8, 2 * degree + 2)):
        raise InputError(
            f"a window of {windows[0]} is too short for trend degree {degree - 1}. "
            f"Use at least {least}"
        )
    if len(windows) > MOST_WINDOWS:
        raise InputError(f"{len(windows)} windows are too many. Use at most {MOST_WINDOWS}")


def _set_shapes(record: np.ndarray, kinds: list[Shape]) -> None:
    for level in range(record["rung_level"].max() + 1):
        for number, kind in enumerate(kinds):
            offset, differences = _binned(kind, level)
            scale = np.abs(differences).max()
            record["offsets"][level, number], record["units"][level, number] = offset, 1 / scale
            record["shapes"][level, number] = differences[::-1] / scale


@cache
def _binned(kind: Shape, level: int) -> tuple[float, np.ndarray]:
    """The onset of a change at difference 0 of a level, and differences -CELL to CELL."""
    width = 2**level
    # On samples, a corner is exact only if it lies on one.
    onset = -0.5 if level or centred_onset(kind) else -1.0
    after = change(kind, np.arange((CELL + 1) * width), onset).reshape(-1, width).mean(axis=1)
    return onset, np.diff(after, prepend=np.zeros(CELL + 1))


def _set_terms(record: np.ndarray, trend: Trend) -> None:
    terms = [(EXPONENTIAL, rate) for rate in trend.rates] + [(SINE, p) for p in trend.periods]
    terms += [(CYCLE, period) for period in trend.cycles]
    record["terms"] = len(terms)
    for number, (kind, value) in enumerate(terms):
        record["term_kind"][number], record["term_value"][number] = kind, float(value)
    longest = min(math.ceil(max(trend.cycles, default=0)), LONGEST_TILED_PERIOD)
    record["slots"] = max(FEWEST_SLOTS, 2 << longest.bit_length())


@cache
def _walks() -> tuple[np.ndarray, np.ndarray]:
    """The differences of white noise on a walk are a moving average, with these reflections."""
    whiteness, orders = 1 - np.linspace(0, 1, WALKS) ** 2, np.arange(1, CELL)
    reflections = np.zeros((WALKS, CELL))
    reflections[0, 1:] = -1 / (orders + 1)
    theta = whiteness[1:, None]
    reflections[1:, 1:] = -(theta**orders) * (1 - theta**2) / (1 - theta ** (2 * orders + 2))
    return whiteness, reflections


def _paper_taps(
    record: np.ndarray, settings: Settings, kinds: list[Shape], length: int
) -> np.ndarray:
    """The paper's v for each window that fits, as taps on differences and then a ratio."""
    degree = parse_trend(settings.trend).degree
    trend, taps = Trend(USUAL_DEGREE if degree is None else degree), [np.zeros(1)]
    record["paper_start"] = -1
    for number, kind in enumerate(kinds):
        if not record["wanted"][number]:
            continue
        if (least := shortest_window(trend.degree or 0, kind.order)) > length:
            raise InputError(
                f"{length} samples are too few for a trend of degree {trend.degree}. "
                f"Give at least {least}, or a lower degree"
            )
        for rung, window in enumerate(record["rung_window"].tolist()):
            if 0 < window <= max(length, CELL):
                filters = delay_filters(window, trend, kind, settings.integrals)
                record["paper_start"][rung, number] = sum(map(len, taps))
                record["paper_offset"][number] = filters.offset
                # With the change midway between two windows, this ratio puts the crossing there.
                times = np.arange(window + 1) - filters.v.lead
                midway = change(kind, times, filters.offset + 0.5)
                skew = -(midway[:-1] @ filters.v.taps) / (midway[1:] @ filters.v.taps)
                taps.append(np.append(-np.cumsum(filters.v.taps)[:-1], skew))
    return np.concatenate(taps).astype(np.float32)
