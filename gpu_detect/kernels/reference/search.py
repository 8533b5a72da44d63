"""Climb the ladder of windows. No window reaches across a change that is already known."""

import numpy as np

from gpu_detect.kernels import constants as c
from gpu_detect.kernels.records import CELL
from gpu_detect.kernels.reference.crowd import find_crowd
from gpu_detect.kernels.reference.explain import between, examine, window_around, window_in
from gpu_detect.kernels.reference.noise import blocked_places, clear_places, learn
from gpu_detect.kernels.reference.outputs import (
    bars_for,
    flanks,
    measure_output,
    usual_variance,
    variance_with_tails,
)
from gpu_detect.kernels.reference.samples import halved, measure_loudness
from gpu_detect.kernels.reference.tile import EXCURSION, Change, Tile, Window


def search_rung(tile: Tile, rung: int) -> None:
    plan = tile.plan
    number, taps = int(plan.rung_level[rung]), int(plan.rung_taps[rung])
    is_new = number > tile.top_level
    if is_new:
        tile.levels[number], tile.top_level = halved(tile.levels[number - 1]), number
        measure_loudness(tile, number)
    level, searched_below = tile.levels[number], rung > 0 and plan.rung_window[rung - 1] > 0

    def survey(finer_peaks: bool) -> None:
        learn(tile, number, taps, finer_peaks)
        clear = clear_places(blocked_places(tile, number), taps)
        tails = tile.levels[number - 1].outputs[0].tails if number and searched_below else 1
        for kind in range(plan.kinds):
            if kind == 0 or number >= plan.first_level[kind]:
                level.outputs[kind] = measure_output(tile, number, kind, clear, tails)

    survey(is_new)
    if not plan.rung_window[rung]:
        return
    # A crowd shows as red noise, heavy tails or peaks everywhere, but not on far finer levels.
    is_red = 3.5 * level.model.footprint[0] < taps + 1  # in white noise it is a third of that
    odd = is_red or level.outputs[0].tails > 1 or level.outputs[0].busy
    odd &= number < 3 or tile.levels[number - 3].outputs[0].tails == 1
    if odd and plan.crowds and (crowd := find_crowd(tile, rung)) is not None:
        _add_changes(tile, crowd)
        for finer in tile.levels[:number]:
            finer.outputs[0].tails = 1  # they were the crowd's
        survey(finer_peaks=False)

    for change in tile.changes:
        change.round = min(change.round, 0)
    shortest = (
        taps // 2 if searched_below else 3
    )  # a shorter stretch was seen whole on the rung below
    sure_before = tile.sure_count
    for round in range(c.ROUNDS):
        bars = bars_for(tile, number)
        # The peaks are looked at again once the bar has fallen.
        again = round == 1 and tile.sure_count > 2 * sure_before + 1
        windows = _peak_windows(tile, number, taps, bars) if round == 0 or again else []
        windows += _side_windows(tile, number, taps, shortest, round)
        won = _winners(tile, number, sorted(windows, key=lambda window: window.first), bars)
        if not won:
            break
        for change in won:
            change.rung, change.round = rung, round + 1
        _add_changes(tile, won)


def _add_changes(tile: Tile, changes: list[Change]) -> None:
    tile.sure_count += sum(change.score > change.bar + c.SURE for change in changes)
    tile.changes = sorted(tile.changes + changes, key=lambda change: change.first)


def _peak_windows(tile: Tile, number: int, taps: int, bars: list[float]) -> list[Window]:
    """A window on the strongest peak of each cell that has one near the bar."""
    level, clear = tile.levels[number], clear_places(blocked_places(tile, number), taps)
    best, chosen = np.ones(level.cells), {}
    for kind in np.flatnonzero(bars).tolist():
        output = level.outputs[kind]
        strengths = output.peaks / (output.density * (c.PROMISING * bars[kind]) ** 2)
        for cell in np.flatnonzero((strengths > 1) & ~flanks(output)):
            at = int(output.places[cell])
            usual = usual_variance(level, kind, at)
            strength = (
                strengths[cell] * usual / variance_with_tails(level, kind, at, at + 1, usual, 0)
            )
            if clear[at] and strength > best[cell]:
                best[cell], chosen[cell] = strength, at
    return [window_around(tile, number, at, taps) for at in sorted(chosen.values())]


def _side_windows(tile: Tile, number: int, taps: int, shortest: int, round: int) -> list[Window]:
    """Sliding filters stop short of the ends and of known changes, so each side of those gets a
    window."""
    fresh = [round == 0 or r == round for r in (0, *(change.round for change in tile.changes), 0)]
    windows: list[Window] = []
    for k in range(len(tile.changes) + 1):
        span = between(tile, number, k - 1, k)
        sides = [
            window_in(span, end, taps) for end, new in zip(span, fresh[k:], strict=False) if new
        ]
        windows += dict.fromkeys(sides) if span[1] - span[0] >= shortest else []
    return windows


def _winners(tile: Tile, number: int, windows: list[Window], bars: list[float]) -> list[Change]:
    """Non-maximum suppression: the proposals that are the strongest in their windows."""
    width, d = 2**number, tile.levels[number].differences
    proposals = [(w, change) for w in windows if (change := examine(tile, number, w, bars))]
    firsts = np.array([window.first for window, _ in proposals])

    def sees(window: Window, change: Change) -> bool:
        return change.stop > (window.first - 1) * width and change.first < window.stop * width

    won = []
    for k, (window, change) in enumerate(proposals):
        near = range(*firsts.searchsorted([window.first - 2 * CELL, window.first + 2 * CELL + 1]))
        stronger = [proposals[j] for j in near if (proposals[j][1].merit, k) > (change.merit, j)]
        if any(sees(window, other) or sees(its_window, change) for its_window, other in stronger):
            continue
        if change.kind != EXCURSION:
            won.append(change)
            continue
        # An excursion is drawn over with a line, so that it is no noise to wider windows.
        at, more = (change.first + width // 2) // width, change.edge > 2
        zone = slice(max(at - more, window.first), min(at + change.edge + more, window.stop))
        d[zone] = d[zone].mean()
    return won
