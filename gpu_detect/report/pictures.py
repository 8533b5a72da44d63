"""One event on its signal: the samples around it, and the fitted change."""

import math
from typing import Any

import numpy as np
import pandas as pd

from gpu_detect.archive.source import Source
from gpu_detect.report.envelope import envelope
from gpu_detect.report.fit import fitted_change
from gpu_detect.report.labels import finite, time_labels, times_at
from gpu_detect.settings import Settings

LEAST_REACH = 40  # samples on each side: enough to judge the noise by eye
BINS = 360  # about one a pixel
MEDIANS = 30  # on each side of the change
OUTLYING = 0.01  # the share of samples at each extreme that may be spikes
MARGIN = 0.06  # of the height, above and below the signal


def picture(source: Source, event: pd.DataFrame, settings: Settings) -> dict[str, Any]:
    """What pictures.js draws for a table of one row. Positions count samples from the change."""
    row = {name: values.iloc[0] for name, values in event.items()}
    index, window = int(row["index"]), int(row["window"])
    centre = index - source.stored_index(0)
    interval = [int(row["index_low"]) - index, int(row["index_high"]) - index]
    reach = max(LEAST_REACH, 2 * window, *(2 * abs(end) for end in interval))
    start, stop = max(centre - reach, 0), min(centre + reach, source.length)
    place = np.unravel_index(source.channel_numbers(event)[0], source.channel_shape or (1,))
    box = tuple(slice(int(i), int(i) + 1) for i in place[: len(source.channel_shape)])
    samples = source.read(box, start, stop)[0].astype(float)
    samples[~np.isfinite(samples)] = np.nan
    at = np.arange(start, stop) - centre
    ticks = source.ticks(start, stop)
    elapsed = at if ticks is None else ticks - ticks[centre - start]

    # The fit ends where another change begins.
    half = max(window, LEAST_REACH // 2)
    before, after = row["_previous"] - index, row["_next"] - index
    fitted = (at >= (max(before, -half) if before < 0 else -half)) & (
        at < (min(after, half) if after > 0 else half)
    )
    order, size = int(row["order"]), float(row["size"])
    onset = row.get("position", math.nan) - index
    fit = fitted_change(elapsed[fitted], samples[fitted], order, size, onset, settings)

    signal, gaps = _outline(at, samples)
    holes = at[1:][np.diff(elapsed) > 1.5][:BINS]
    times = times_at(source, np.array([start, stop - 1]))
    first = source.stored_index(start)
    return {
        "span": [int(at[0]), int(at[-1])],
        "range": _range(samples, fit),
        "ends": [f"{first:,}", f"{first + len(at) - 1:,}"] if times is None else time_labels(times),
        "signal": signal,
        "medians": _medians(at, samples) if len(at) > BINS else [],
        "fit": _outline(at[fitted], fit)[0],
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
