"""Place a change in finer windows than found it. `k` is its number among the known changes."""

import math

import numpy as np

from gpu_detect.kernels import constants as c
from gpu_detect.kernels.records import CELL
from gpu_detect.kernels.reference.explain import between, window_in
from gpu_detect.kernels.reference.outputs import usual_variance, variance_at
from gpu_detect.kernels.reference.rivals import find_edge, whitener
from gpu_detect.kernels.reference.tile import ORDER, Change, Tile

PARTS = 8  # of a bin, at which the posterior is taken


def place_edge(tile: Tile, k: int, change: Change) -> None:
    """A wide edge is followed down the levels while it fits, and placed where half of the rise is
    done."""
    d, first, stop = tile.levels[0].differences, change.first, change.stop
    for number in reversed(range(change.level)):
        level, window = (
            tile.levels[number],
            window_in(between(tile, number, k - 1, k + 1), (first + stop) // 2 >> number),
        )
        if (stop - first) >> number >= CELL - c.NEAR or window.size < 3:
            break
        price = c.PRICE * variance_at(tile, number, 0, window.first + window.size // 2)
        x = level.differences[window.first : window.stop]
        start, end = find_edge(whitener(level, tile.plan.line_degree, window.size), x, price)
        inner = (
            max((window.first + start - 1 << number) + 1, first),
            min(window.first + end << number, stop),
        )
        if d[slice(*inner)].sum() / change.size < c.MOVES_SHARE:
            break
        first, stop = inner
    slope = (d[first:stop].sum() - change.size) / (stop - first)
    heights = np.cumsum(d[first : stop - 1] - slope) / change.size
    change.low, middle, change.high = (first + int(np.sum(heights < h)) for h in (0.1, 0.5, 0.9))
    change.onset = np.clip(stop - 1.5 - heights.clip(0, 1).sum(), middle - 0.999, middle - 0.001)


def _edge_odds(tile: Tile, first: int, count: int, score: float) -> float:
    """The mean likelihood ratio of a step at these positions, by the narrowest filter. It expects
    `score`."""
    level, first = tile.levels[0], min(max(first, 0), tile.count - count)
    at = np.arange(first - ORDER // 2, first + count + ORDER // 2)
    around = np.where((at >= 0) & (at < tile.count), level.differences.take(at, mode="clip"), 0)
    z = np.correlate(around, level.model.taps[0])[:count] / math.sqrt(
        usual_variance(level, 0, first)
    )
    return np.exp(np.clip(score * (z - score / 2), -10, 10)).mean()


def place_onset(tile: Tile, k: int, change: Change) -> None:
    """The posterior of the onset, on each level in turn within what the one above allows."""
    plan, centre, narrowest = tile.plan, change.onset, np.inf
    low, high = centre - (CELL // 3 << change.level), centre + (CELL // 3 << change.level)
    for number in reversed(range(change.level + 1)):
        level, width, offset = tile.levels[number], 2**number, plan.offsets[number, change.kind]
        window = window_in(
            between(tile, number, k - 1, k + 1), int((centre - offset) / width + 0.5)
        )
        if window.size < 2:
            continue
        parts = min(width, PARTS)
        spacing, places = width // parts, np.arange((window.size - 1) * parts + 1) / parts
        onsets = (window.first + places) * width + offset
        places, onsets = (v[(onsets >= low) & (onsets <= high)] for v in (places, onsets))
        if not len(places):
            break

        # Between two places, a change is a blend of theirs. Its size is known from above, roughly.
        e = (
            whitener(level, plan.fit_degree[change.fit], window.size)
            @ level.differences[window.first : window.stop]
        )
        templates, late = level.model.templates[change.fit][: window.size], places % 1
        blends = (
            templates[:, places.astype(int)] * (1 - late)
            + templates[:, places.astype(int) + 1] * late
        )
        kind = change.kind if number >= plan.first_level[change.kind] else 0
        variance, unit = (
            variance_at(tile, number, kind, window.first + window.size // 2),
            float(plan.units[number, change.kind]),
        )
        doubt = change.deviation**2 * (4 if number == change.level else 1) + (change.size / 10) ** 2
        known = variance * unit**2 / doubt
        products = (e @ blends + known * change.size / unit) * np.sign(change.size)
        likelihood = (
            products * np.abs(products) / (np.sum(blends**2, axis=0) + known) / (2 * variance)
        )
        mass = np.exp(likelihood - likelihood.max()) * (likelihood - likelihood.max() > -20)
        # In red noise a faint step's edge says more of its place than its height does.
        finest = tile.levels[0].model
        if number == change.level >= 3 and change.kind == 0 and plan.edges and not finest.is_white:
            score = (
                change.size
                * finest.taps[0][ORDER // 2]
                / math.sqrt(variance_at(tile, 0, 0, int(centre)))
            )
            for i in np.flatnonzero(mass) if abs(score) > 1 else ():
                mass[i] *= _edge_odds(tile, int(onsets[i] - spacing / 2 + 1), spacing, score)

        shares = np.array([0.001, 0.025, 0.5, 0.975, 0.999]) * mass.sum()
        lowest, start, centre, end, highest = onsets.take(
            mass.cumsum().searchsorted(shares), mode="clip"
        )
        start, end = start - (spacing - 1) / 2, end + (spacing - 1) / 2
        if end - start <= narrowest:
            narrowest, change.onset = end - start, centre
            change.low = math.floor(start + (0.5 if plan.order[change.kind] else 0.75))
            change.high = math.floor(end + 1.25)
        low, high = lowest - spacing - width // 2, highest + spacing + width // 2
        if end - start > CELL // 4 * width:
            break
