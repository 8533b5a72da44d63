"""Join the changes that are parts of one. `k` is the later one's number among the changes."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from gpu_detect.kernels import constants as c
from gpu_detect.kernels.records import CELL
from gpu_detect.kernels.reference.gaps import bend_variance, drift_variance
from gpu_detect.kernels.reference.tile import NONE, Change, Tile


def merged(tile: Tile) -> list[Change]:
    """The changes to report. Those that are one add up, and may cancel."""
    if tile.plan.edges:
        _pair_corners(tile.changes)
    groups: list[list[Change]] = []
    for k, change in enumerate(tile.changes):
        if k == 0 or not _joins(tile, k):
            groups.append([])
        groups[-1].append(change)
    whole = []
    for group in groups:
        # A faint step beside a far surer corner is what a slight error in placing that leaves.
        corner = max(change.score * bool(change.kind and tile.plan.edges) for change in group)
        group = [change for change in group if change.kind or c.FITS * change.score >= corner]
        main = min(group, key=lambda change: (change.kind, -abs(change.size)))
        parts = [change for change in group if change.kind == main.kind]
        variance, doubt = sum(part.deviation**2 for part in parts), 3 * (main.high - main.low)
        if tile.uneven and main.kind == 0:
            with np.errstate(all="ignore"):
                variance += drift_variance(tile, main.level, main.low - doubt, main.high + doubt)
        if tile.uneven and tile.plan.edges and main.kind == 1:
            variance += bend_variance(tile, main.place(0), int(tile.plan.rung_window[main.rung]))
        whole.append(
            replace(main, size=sum(part.size for part in parts), deviation=math.sqrt(variance))
        )
    return [
        change for change in whole if tile.plan.wanted[change.kind] and change.score > change.bar
    ]


def _pair_corners(changes: list[Change]) -> None:
    """Two opposite corners as close as a slow step's ends are that step. Each becomes a half of
    it."""
    pairs = [
        a.kind == b.kind == 1
        and b.onset - a.onset < 1.5 * CELL
        and 3 * abs(a.size + b.size) < abs(a.size - b.size)
        for a, b in pairwise(changes)
    ]
    for k in np.flatnonzero(np.diff(pairs, prepend=0) > 0):
        a, b = ends = changes[k : k + 2]
        width = b.onset - a.onset
        changes[k : k + 2] = (
            replace(
                end,
                kind=0,
                size=(a.size - b.size) * width / 4,
                deviation=end.deviation * width / 2,
                onset=a.onset + width / 2,
                low=a.low,
                high=b.high,
            )
            for end in ends
        )


def _joins(tile: Tile, k: int) -> bool:
    """Steps closer than `min_length` are one. So is what follows a far larger step closely, and a
    corner beside a step."""
    before, after = tile.changes[k - 1 : k + 1]
    apart = after.place(0) - before.place(0)
    if before.kind or after.kind:
        return apart < (2 if before.kind and after.kind else CELL)
    # A small step between two large ones must not join them.
    is_taken = k > 1 and _dwarfs(tile.changes[k - 2], before)
    return (
        apart < tile.min_length
        or 2 * tile.plan.settling * math.log(abs(before.size / after.size)) > apart
        or _dwarfs(before, after)
        or (_dwarfs(after, before) and not is_taken)
        or _is_one_slope(tile, k)
    )


def _dwarfs(large: Change, small: Change) -> bool:
    near = abs(large.place(0) - small.place(0)) < CELL
    return near and large.kind == 0 and abs(large.size) > c.DWARFS * abs(small.size)


def _is_one_slope(tile: Tile, k: int) -> bool:
    """A crowd is flat pieces, so it reads a slope as stairs. Around two of those, a line fits as
    well as the pieces do."""
    before, after = tile.changes[k - 1 : k + 1]
    if before.round != NONE or after.round != NONE or before.size * after.size < 0:
        return False
    number = min(before.level, after.level)
    level, early, late = tile.levels[number], before.place(number), after.place(number)
    if not 0 < late - early <= c.CHUNK_MARGIN:
        return False
    half, others = (late - early + 1) // 2, tile.changes
    first = max(early - half, others[k - 2].place(number) if k > 1 else 0)
    stop = min(late + half, others[k + 1].place(number) if k + 1 < len(others) else level.bins)
    y = np.cumsum(level.differences[first:stop])
    y, times = y - y.mean(), np.arange(len(y)) - (len(y) - 1) / 2
    pieces = np.split(y, [early - first, late - first])
    flats = sum(piece.sum() ** 2 / max(len(piece), 1) for piece in pieces)
    line = (y @ times) ** 2 / (times @ times)
    return flats - line < c.PRICE * level.loudness[level.cell_of(early)]
