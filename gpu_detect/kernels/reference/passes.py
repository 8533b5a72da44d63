"""One tile, from samples to events. Start reading here."""

import math
from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import numpy as np

from gpu_detect.kernels import constants as c
from gpu_detect.kernels.contract import EVENT, PLAN, SUMMARY, Found, Plan
from gpu_detect.kernels.core.calls import readable
from gpu_detect.kernels.reference.cycles import remove_cycles
from gpu_detect.kernels.reference.gaps import close_gaps, find_interval
from gpu_detect.kernels.reference.merge import merged
from gpu_detect.kernels.reference.review import review
from gpu_detect.kernels.reference.samples import (
    build_pyramid,
    choose_units,
    find_quantum,
    prepare,
    take_spread,
)
from gpu_detect.kernels.reference.search import search_rung
from gpu_detect.kernels.reference.tile import Change, Tile


def batch_samples(plan: Plan) -> int:
    return 1 << 20


def find(samples: np.ndarray, tiles: np.ndarray, ticks: np.ndarray | None, plan: Plan) -> Found:
    fields = {name: plan.record[name] for name in PLAN.names or ()}
    settings = SimpleNamespace(**{name: v if v.ndim else v.item() for name, v in fields.items()})
    samples, summaries, events = (
        readable(samples),
        np.zeros((len(samples), len(tiles)), SUMMARY),
        [],
    )
    for channel, (number, (start, length)) in product(range(len(samples)), enumerate(tiles)):
        row, summary = samples[channel, start : start + length], summaries[channel, number]
        indices = start + np.flatnonzero(np.isfinite(row))
        summary["present"] = len(indices)
        if len(indices) < c.SHORTEST_SIGNAL:
            continue
        tile = Tile(settings, length, (indices if ticks is None else ticks[indices]).astype(float))
        with np.errstate(all="ignore"):
            scale, periods = _search(tile, samples[channel, indices], plan.paper_taps)
        summary["periods"][: len(periods)] = periods
        events += [(channel, *_as_event(tile, one, indices, scale), number) for one in merged(tile)]
    return Found(np.array(events, EVENT), summaries)


def _search(
    tile: Tile, samples: np.ndarray, paper_taps: np.ndarray | None
) -> tuple[float, list[float]]:
    """Fill in the tile's changes. Returns the scale of its units, and the periods found."""
    plan = tile.plan
    find_interval(tile)
    scale = choose_units(tile, samples)
    find_quantum(tile)
    prepare(tile)
    if plan.spread:
        take_spread(tile)
        prepare(tile)
    periods = remove_cycles(tile)
    if tile.uneven:
        close_gaps(tile)
        build_pyramid(tile)
    for rung, number in enumerate(plan.rung_level[: plan.rungs]):
        if tile.levels[number].bins < (2 if rung else 1) * c.FEWEST_BINS:
            break
        search_rung(tile, rung)
    review(tile, paper_taps)
    return scale, periods


def _as_event(tile: Tile, change: Change, indices: np.ndarray, scale: float) -> tuple[float, ...]:
    """The fields of an EVENT from `index` to `position`."""
    plan, order = tile.plan, tile.plan.order[change.kind]
    at = (
        math.ceil(change.onset)
        if plan.fractional
        else math.floor(change.onset + (1.5 if order else 1))
    )
    at = min(max(at, 1), tile.count - 1)
    size = math.exp(change.size) if plan.spread else change.size / scale / tile.interval**order
    if plan.spread:  # the logarithm of the moves is smeared and skewed, and its posterior too sure
        doubt = (change.high - change.low + 2) // 2
        change = replace(change, low=change.low - doubt, high=change.high + doubt)
    # An interval takes in a gap just before it.
    low, high = (
        indices[np.clip(change.low, 1, at) - 1] + 1,
        indices[np.clip(change.high, at, tile.count - 1)],
    )
    # The fraction is rounded, so that adding a whole index to it is exact.
    position = indices[at] + math.floor(np.clip(change.onset - at, -1, 0) * 2**16 + 0.5) / 2**16
    return (
        indices[at],
        order,
        size,
        change.score,
        plan.rung_window[change.rung],
        low,
        high,
        position,
    )
