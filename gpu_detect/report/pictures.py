"""One event on its signal: the samples around it, and the fitted change."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from gpu_detect.detection.plan import trend_in_samples
from gpu_detect.report.envelope import envelope
from gpu_detect.report.fit import Claim, fitted_change, misfit, spread_bands
from gpu_detect.report.labels import finite
from gpu_detect.report.result import Result
from gpu_detect.report.signals import Signals

LEAST_REACH = 40  # samples on each side: enough to judge the noise by eye
# A cycle's shape can be told from the change only where it repeats: this often on each side.
CYCLES_FITTED, LONGEST_CYCLE = 2, 1 << 12
# A cycle is drawn if it leaves under this share of the misfit. The channel may not have it.
CYCLE_MISFIT = 0.8
BINS = 360  # about one a pixel
MEDIANS = 30  # on each side of the change
OUTLYING = 0.01  # the share of samples at each extreme that may be spikes
MARGIN = 0.06  # of the height, above and below the signal


def reach(result: Result, event: int) -> int:
    """The samples on each side that show an event well, if it has no cycle to show."""
    index, window = int(result.index[event]), int(result.column("window")[event])
    ends = (int(result.column(name)[event]) for name in ("index_low", "index_high"))
    return max(LEAST_REACH, 2 * window, *(2 * abs(end - index) for end in ends))


def picture(result: Result, signals: Signals, event: int) -> dict[str, Any]:
    """What the pages draw for an event. Positions count samples from the change."""
    source, settings, channel = signals.source, result.run.settings, int(result.channel[event])
    cycles = result.run.summary.get("cycles", [])  # found unasked, in any channel
    row = {name: values.iloc[0] for name, values in result.events(np.array([event])).items()}
    index, window, order = int(row["index"]), int(row["window"]), int(row["order"])
    interval = [int(row["index_low"]) - index, int(row["index_high"]) - index]
    onset = row.get("position", math.nan) - index
    claim = Claim(order, float(row["size"]), onset, interval[1] - interval[0])
    trend = trend_in_samples(settings, source.interval)
    drawable = [p for p in (*trend.cycles, *map(Fraction, cycles)) if p <= LONGEST_CYCLE]
    drawable = [] if settings.measure == "spread" else drawable

    def half_for(periods: Sequence[Fraction]) -> int:
        return max(window, LEAST_REACH // 2, math.ceil(CYCLES_FITTED * max(periods, default=0)))

    least = reach(result, event)
    most = max(least, half_for(drawable))
    start, stop = max(index - most, result.samples.start), min(index + most, result.samples.stop)
    at, samples = np.arange(start, stop) - index, signals.read(channel, start, stop).astype(float)
    ticks = result.timeline.elapsed(start, stop)
    elapsed = at if ticks is None else ticks - ticks[index - start]
    # A fit ends where another change begins.
    changes = result.index[result.of_channel(channel)] - index
    before, after = changes[changes < 0].max(initial=at[0]), changes[changes > 0]
    between = (at >= before) & (at < after.min(initial=at[-1] + 1))

    def fit(periods: Sequence[Fraction], half: int) -> tuple[np.ndarray, np.ndarray]:
        inside = between & (at >= -half) & (at < half)
        parts = at[inside], elapsed[inside], samples[inside]
        return inside, fitted_change(*parts, claim, replace(trend, cycles=(*periods,)), settings)

    kept: list[Fraction] = []
    for period in drawable:
        half = half_for([*kept, period])
        (inside, plain), (_, cyclic) = fit(kept, half), fit([*kept, period], half)
        helps = misfit(samples[inside] - cyclic) < CYCLE_MISFIT * misfit(samples[inside] - plain)
        if helps and np.ptp(elapsed[inside]) >= CYCLES_FITTED * period:
            kept.append(period)
    half = half_for(kept)
    if settings.measure == "spread":
        fitted = between & (at >= -half) & (at < half)
        lines = spread_bands(at[fitted], samples[fitted], claim.size)
    else:
        fitted, line = fit(kept, half)
        # Nothing holds a fit in a gap, where a cycle's harmonics can swing without bound.
        known = np.pad(np.isfinite(samples[fitted]), 1)
        lines = [np.where(known[1:-1] | (known[:-2] & known[2:]), line, np.nan)]
    outlines = [_outline(at[fitted], line)[0] for line in lines]

    shown = (at >= -max(least, half)) & (at < max(least, half))
    at, samples = at[shown], samples[shown]
    signal, gaps = _outline(at, samples)
    holes = result.timeline.holes(index + int(at[0]), index + int(at[-1]) + 1)[:BINS] - index
    return {
        "span": [int(at[0]), int(at[-1])],
        "range": _range(samples, np.concatenate(lines)),
        "ends": result.timeline.labels(index + at[[0, -1]]),
        "units": signals.units(channel),
        "signal": signal,
        "medians": _medians(at, samples) if len(at) > BINS else [],
        "lines": outlines,  # the fit, or for spread one below the level and one above
        "gaps": gaps + [[hole - 1, hole] for hole in holes.tolist()],
        # A step at index i happens between the samples i - 1 and i.
        "interval": [max(interval[0] - (order == 0), int(at[0])), interval[1]],
    }


def _outline(at: np.ndarray, values: np.ndarray) -> tuple[list[Any], list[list[float]]]:
    """The points of a line through every extreme, and the stretches that have no samples."""
    bins = envelope(values, 0, len(values), BINS)
    firsts, lasts = at[bins.edges[:-1]], at[bins.edges[1:] - 1]
    heights, places = bins.low, firsts
    if len(firsts) < len(values):
        falls = values[bins.edges[:-1]] > values[bins.edges[1:] - 1]
        pairs = np.column_stack([bins.low, bins.high])
        heights = np.where(falls[:, None], pairs[:, ::-1], pairs).ravel()
        places = np.column_stack([firsts, lasts]).ravel()
    turns = np.diff(np.isnan(bins.low).astype(int), prepend=0, append=0)
    gaps = np.column_stack([firsts[turns[:-1] == 1] - 0.5, lasts[turns[1:] == -1] + 0.5])
    return list(zip(places.tolist(), finite(heights), strict=True)), gaps.tolist()


def _medians(at: np.ndarray, samples: np.ndarray) -> list[Any]:
    """The level of short stretches, which shows a change that is smaller than the noise."""
    width = -(-max(-at[0], at[-1]) // MEDIANS)
    stretches = pd.DataFrame({"at": at, "level": samples}).groupby(at // width).median()
    return list(zip(stretches["at"].tolist(), finite(stretches["level"].to_numpy()), strict=True))


def _range(samples: np.ndarray, fit: np.ndarray) -> list[float | None]:
    """The heights in view. A far spike is cut off at the frame, or it would flatten the change."""
    samples, fit = samples[np.isfinite(samples)], fit[np.isfinite(fit)]
    if not samples.size:
        return [-1, 1]
    bulk = np.append(np.quantile(samples, [OUTLYING, 1 - OUTLYING], method="nearest"), fit)
    bottom, top = float(bulk.min()), float(bulk.max())
    low = min(bottom, max(float(samples.min()), bottom - (top - bottom) / 2))
    high = max(top, min(float(samples.max()), top + (top - bottom) / 2))
    margin = MARGIN * high - MARGIN * low or abs(low) or 1.0
    return finite(np.array([low - margin, high + margin]))
