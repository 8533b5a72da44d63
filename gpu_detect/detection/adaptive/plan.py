"""From settings to filters and thresholds. Sees no samples.

A *family* is a kind of change on a trend of one degree. A *rung* is a window of 2 << rung
samples, at which each family's noise is measured. A *stage* is a window at which changes are
tested, with the rungs that nominate candidates for it.
"""

import math
from functools import cache, lru_cache

import numpy as np

from gpu_detect.algebra.least_squares import least_squares_taps
from gpu_detect.errors import InputError
from gpu_detect.kernels.contract import BLOCK, LEVELS, TAPS, Bank
from gpu_detect.settings import Settings

WIDEST_DEFAULT = 4096
# Narrower windows only nominate. Averages over fewer samples are too far from normal to test.
NARROWEST_TEST = 64
FAMILIES, RUNGS, STAGES, MOST_TAPS = 8, 22, 32, 16
# Rungs from this one up run on block means, and those below it in the sweep.
FIRST_WIDE_RUNG = (TAPS * BLOCK).bit_length() - 2
FIRST_SWEPT_RUNG = FIRST_WIDE_RUNG - LEVELS

# Noise crosses z about CROSSINGS * exp(-z**2 / 2) times a window. Measured for steps on a
# level, steps on a trend, and higher orders.
CROSSINGS = (3.5, 3.5, 2.0)
# Windows near a signal's ends are cut short, and raise fewer: about this many samples' worth.
NEAR_THE_ENDS = 600
# A change between two grid points shows less than its full score, so nomination starts lower.
NOMINATION_SLACK = 1.1
LOWEST_NOMINATION = 2.2
# By level: how far above a cell's quietest parts the sweep's peaks must be, relative to the
# nomination threshold. A part holds fewer outputs at each level, so its quietest reads lower.
CELL_FACTORS = (1.0, 1.0, 1.05, 1.1, 1.2)

PLAN = np.dtype(
    [
        ("length", np.int64),
        ("wanted", np.int64, 4),  # whether each order is reported
        ("families", np.int64),
        ("order", np.int64, FAMILIES),
        ("degree", np.int64, FAMILIES),
        ("partner", np.int64, FAMILIES),  # sees the trends that a lopsided window lets through
        ("price", np.float64, FAMILIES),  # the squared threshold, were the window one sample
        ("rungs", np.int64),
        ("bins", np.int64, RUNGS),  # that a rung's window is cut into
        ("taps", np.float32, (RUNGS, FAMILIES, MOST_TAPS, MOST_TAPS)),  # [.., split, difference]
        ("overlap", np.float64, (RUNGS, FAMILIES)),  # outputs per degree of freedom; 0: no filter
        ("nominate", np.float64, RUNGS),
        ("stage_of", np.int64, RUNGS),  # the stage that a rung nominates for, or -1
        ("stages", np.int64),
        ("window", np.int64, STAGES),
        ("rung", np.int64, STAGES),  # the widest that nominates for a stage
        ("bank_family", np.int64, LEVELS * FAMILIES),
        ("bank_rung", np.int64, LEVELS * FAMILIES),
    ],
    align=True,
)
# A change found in one window is reviewed in one this many times as wide.
REVIEW = 4


def families_for(settings: Settings) -> list[tuple[int, int]]:
    """(order, degree) pairs. Unwanted low orders are found too, or they would pass for others."""
    orders = range(max(1, *settings.orders) + 1)
    if not isinstance(settings.trend, int):
        return [(order, order + extra) for order in orders for extra in (0, 1)]
    return [(order, max(order, settings.trend)) for order in orders]


def windows_for(settings: Settings, length: int) -> list[int]:
    if settings.window is None:
        windows = [NARROWEST_TEST]
        while windows[-1] < min(length, WIDEST_DEFAULT):
            windows.append(2 * windows[-1])
        return windows
    degree = max(degree for _, degree in families_for(settings))
    least = max(TAPS, 2 * degree + 4)
    if settings.window[0] < least:
        raise InputError(
            f"a window of {settings.window[0]} is too short to tell a change from a trend of "
            f"degree {degree}. Use at least {least}"
        )
    if len(settings.window) > STAGES:
        raise InputError(f"{len(settings.window)} windows are too many. Use at most {STAGES}")
    return list(settings.window)


@cache
def difference_taps(bins: int, order: int, degree: int) -> np.ndarray:
    """For each split, the annihilator as taps on the differences of bin means."""
    table = np.zeros((MOST_TAPS, MOST_TAPS), np.float32)
    for split in range(1, bins):
        table[split, : bins - 1] = -np.cumsum(least_squares_taps(bins, degree, order, split))[:-1]
    return table


@cache
def overlap(bins: int, order: int, degree: int) -> float:
    taps = least_squares_taps(bins, degree, order, bins // 2)
    return float(np.sum(np.correlate(taps, taps, "full") ** 2))


def swept(families: list[tuple[int, int]], level: int, default_ladder: bool) -> list[int]:
    """The families that the sweep runs at a level.

    The first levels cost most and are there for sharp steps and short pulses, for which one
    filter each is enough.
    """
    steps = [number for number, (order, _) in enumerate(families) if order == 0]
    if not default_ladder or level >= 3:
        return list(range(len(families)))
    return [steps[-1:], steps[:1], [*steps, len(steps)]][level]


@lru_cache(maxsize=64)
def make_plan(settings: Settings, length: int) -> tuple[np.ndarray, Bank]:
    """The plan, as an array of one record, that spends `false_alarms` over `length` samples."""
    families, windows = families_for(settings), windows_for(settings, length)
    holder = np.zeros(1, PLAN)
    plan = holder[0]
    plan["families"], plan["stages"] = len(families), len(windows)
    plan["length"], plan["wanted"][list(settings.orders)] = length, 1
    tested = max(length - NEAR_THE_ENDS, length / 2)
    for number, (order, degree) in enumerate(families):
        plan["order"][number], plan["degree"][number] = order, degree
        opposite = [k for k, (o, d) in enumerate(families) if o == abs(order - 1) and d <= degree]
        plan["partner"][number] = max(opposite, default=number)
        crossings = CROSSINGS[2 if order else min(degree, 1)]
        budget = settings.false_alarms / len(families)
        plan["price"][number] = 2 * math.log(crossings * tested / budget)

    plan["stage_of"] = -1
    for stage, window in reversed(list(enumerate(windows))):
        rung = round(math.log2(window)) - 1
        plan["window"][stage], plan["rung"][stage], plan["stage_of"][rung] = window, rung, stage
    if settings.window is None:
        plan["stage_of"][: plan["rung"][0]] = 0

    plan["rungs"] = max(plan["rung"].max() + 1, FIRST_WIDE_RUNG)
    for rung in range(plan["rungs"]):
        bins = plan["bins"][rung] = min(2 << rung, TAPS if rung <= FIRST_WIDE_RUNG else MOST_TAPS)
        for number, (order, degree) in enumerate(families):
            if bins >= degree + 2:
                plan["taps"][rung, number] = difference_taps(bins, order, degree)
                plan["overlap"][rung, number] = overlap(bins, order, degree)
        window = windows[max(plan["stage_of"][rung], 0)]
        threshold = math.sqrt(max(plan["price"][0] + 2 * math.log(2 / window), 0))
        plan["nominate"][rung] = max(threshold - NOMINATION_SLACK, LOWEST_NOMINATION)
    return holder, _bank(plan, families, settings.window is None)


def _bank(plan: np.void, families: list[tuple[int, int]], default_ladder: bool) -> Bank:
    filters = [
        (level + FIRST_SWEPT_RUNG, family)
        for level in range(LEVELS)
        if plan["stage_of"][level + FIRST_SWEPT_RUNG] >= 0
        for family in swept(families, level, default_ladder)
    ]
    rungs, numbers = np.array(filters, np.int64).reshape(-1, 2).T
    plan["bank_rung"][: len(filters)], plan["bank_family"][: len(filters)] = rungs, numbers
    levels = rungs - FIRST_SWEPT_RUNG
    return Bank(
        levels.astype(np.int32),
        np.ascontiguousarray(plan["taps"][rungs, numbers, TAPS // 2, : TAPS - 1]),
        (plan["nominate"][rungs] * np.take(CELL_FACTORS, levels)).astype(np.float32),
    )
