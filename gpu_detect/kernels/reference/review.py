"""With every neighbour known, measure each change in wider windows, and see whether it lasts."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from gpu_detect.kernels import constants as c
from gpu_detect.kernels.records import CELL
from gpu_detect.kernels.reference.delays import place_between_samples, solve_delay_equation
from gpu_detect.kernels.reference.explain import between, explain, window_in
from gpu_detect.kernels.reference.locate import place_edge, place_onset
from gpu_detect.kernels.reference.noise import blocked_places
from gpu_detect.kernels.reference.outputs import variance_at
from gpu_detect.kernels.reference.rivals import blind_step, whitener
from gpu_detect.kernels.reference.tile import NONE, Change, Tile, by_cell, ranked


def review(tile: Tile, paper_taps: np.ndarray | None) -> None:
    plan, reviewed, missing = tile.plan, {}, {}
    # Where nearly every cell has a peak, tails cannot be told from them. The next level knows.
    for finer, level in reversed(list(pairwise(tile.levels[: tile.top_level + 1]))):
        if finer.outputs[0].busy and finer.outputs[0].tails == 1:
            finer.outputs[0].tails = level.outputs[0].tails
    for k, found in enumerate(tile.changes):
        change = _widened(tile, k)
        if plan.edges and found.round != NONE and tile.levels[found.level].outputs[0].tails > 1:
            if change.kind == 0 and not _lasts(tile, k, change):
                missing[k] = abs(change.size)
            # A faint corner is no rarity in heavy tails either, so wider windows must bear it out.
            if change.kind and change.level == found.level and change.merit < 2 * change.bar:
                continue
        reviewed[k] = change

    # A step that does not last is still one if it is far beyond what the channel does otherwise.
    habit = sorted(missing.values())[-c.HABIT] if len(missing) >= c.HABIT else 0
    reaches = [_reach(tile, number) for number in range(tile.top_level + 1)] if missing else []
    for k, size in missing.items():
        span = min((reviewed[k].edge << reviewed[k].level).bit_length() - 1, tile.top_level)
        if size < c.PLAIN * max(reaches[span], habit):
            del reviewed[k]

    kept = []
    for k, change in reviewed.items():
        change.low = change.high = change.place(0)
        (place_edge if change.edge > (2 if change.level else 1) else place_onset)(tile, k, change)
        if (
            tile.is_exact
            and (plan.at_once or change.high - change.low <= c.NEAR)
            and change.edge <= 2
        ):
            place_between_samples(tile, k, change)
        if (
            paper_taps is None
            or not plan.wanted[change.kind]
            or solve_delay_equation(tile, paper_taps, change)
        ):
            kept.append(change)
    tile.changes = kept


def _widened(tile: Tile, k: int) -> Change:
    """The change as the level that sees it best has it."""
    found = best = tile.changes[k]
    top = found.level if found.round == NONE else min(found.level + c.REVIEW, tile.top_level)
    for number in range(top, found.level, -1):
        if best.merit >= c.SLACK * found.merit:  # the levels between would see it less well
            break
        (first, stop), place = between(tile, number, k - 1, k + 1), found.place(number)
        if stop - first <= CELL // 2 or not first < place < stop - 1:
            continue
        bars = [
            c.LOWEST_BAR * (number >= level) for level in tile.plan.first_level[: tile.plan.kinds]
        ]
        wider = explain(tile, number, window_in((first, stop), place), bars, c.WIDEST_EDGE).change
        if (
            wider
            and wider.kind >= 0
            and wider.merit > best.merit
            and abs(wider.onset - found.onset) <= CELL // 2 << found.level
        ):
            best = wider
    return replace(best, rung=found.rung, bar=found.bar)


def _reach(tile: Tile, number: int) -> float:
    """What a level's differences seldom exceed, away from changes."""
    level = tile.levels[number]
    largest = by_cell(np.abs(level.differences) * ~blocked_places(tile, number)).max(axis=1)
    return ranked(largest, level.cells - 1 - int(c.RARE_SHARE * level.cells))


def _lasts(tile: Tile, k: int, change: Change) -> bool:
    """In a channel that often jumps and comes back, a step must show in wider windows between its
    neighbours, or at least not be missing from those that take its neighbours in."""
    found_at, missing = tile.changes[k].level, False
    for number in range(change.level, min(tile.top_level, found_at + c.LASTS) + 1):
        tails = tile.levels[number].outputs[0].tails
        if tails == 1 or number >= found_at + c.REVIEW:
            share, deviation = _seen(tile, number, change, between(tile, number, k - 1, k + 1))
            if share > max(0.5, change.bar * tails * deviation):
                return True
        share, deviation = _seen(tile, number, change, (1, tile.levels[number].bins))
        missing |= share < 0.5 and 1 - share > c.LOWEST_BAR * deviation
    return not missing


def _seen(tile: Tile, number: int, change: Change, span: tuple[int, int]) -> tuple[float, float]:
    """The share of a step that a level sees within a span, and its deviation."""
    level, first, stop = (
        tile.levels[number],
        change.first >> number,
        -(-(change.stop - 1) // 2**number) + 1,
    )
    if stop - first > c.WIDEST_EDGE or first - span[0] < 2 or span[1] - stop < 2:
        return 0, np.inf
    window = window_in(span, (first + stop) // 2)
    whiten, x = (
        whitener(level, tile.plan.fit_degree[0], window.size),
        level.differences[window.first : window.stop],
    )
    wide = blind_step(whiten, x, first - window.first, stop - window.first)
    return wide.size / change.size, math.sqrt(
        variance_at(tile, number, 0, first) / wide.precision
    ) / abs(change.size)
