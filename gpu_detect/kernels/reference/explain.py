"""Let the explanations of one window compete: a change of each kind, a step with a wide edge, an
excursion, a line, or a smooth curve. The least misfit wins, after a price for each thing fitted."""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from gpu_detect.kernels import constants as c
from gpu_detect.kernels.reference.outputs import usual_variance, variance_at, variance_with_tails
from gpu_detect.kernels.reference.rivals import (
    TINY,
    Rival,
    best_place,
    blind_step,
    deviation_of_moves,
    find_edge,
    ramp_from,
    whitener,
)
from gpu_detect.kernels.reference.tile import EXCURSION, ORDER, Change, Tile, Window, median


@dataclass
class Verdict:
    change: Change | None = None
    edge: tuple[int, int] = (0, 0)  # what neither side predicts
    beyond: int = 0  # the place of a change that won outside the margins
    misfit: float = 0.0  # of the best change, per degree of freedom
    fits: bool = False  # nothing but noise is left


def between(tile: Tile, number: int, before: int, after: int) -> tuple[int, int]:
    """The differences of a level that lie between two changes, either of which may be off the
    list."""
    first, stop = 1, tile.levels[number].bins
    if before >= 0:
        first = -(-(tile.changes[before].stop - 1) // 2**number) + 1
    if after < len(tile.changes):
        stop = min(tile.changes[after].first >> number, stop)
    return first, stop


def window_in(span: tuple[int, int], place: int, count: int = ORDER) -> Window:
    """`count` differences around a place, moved and then cut to fit in a span."""
    count = min(count, span[1] - span[0])
    first = min(max(place - count // 2, span[0]), span[1] - count)
    return Window(first, first + count, first == span[0], first + count == span[1])


def window_around(tile: Tile, number: int, place: int, count: int) -> Window:
    before = bisect_left(tile.changes, place, key=lambda change: change.first >> number)
    return window_in(between(tile, number, before - 1, before), place, count)


def regime(tile: Tile, number: int) -> int:
    """The shortest that is sought between two changes, in bins."""
    return c.SHORTEST // 2 if number else min(tile.min_length, c.SHORTEST)


def examine(tile: Tile, number: int, window: Window, bars: list[float]) -> Change | None:
    whole = explain(tile, number, window, bars, c.WIDEST_EDGE)
    # What lies just beyond a lopsided window may tell another story.
    if place := whole.change.place(number) if whole.change else whole.beyond:
        centred = window_around(tile, number, place, window.size)
        if abs(centred.first - window.first) > 2:
            whole = explain(tile, number, centred, bars, c.WIDEST_EDGE)
            if whole.change and not window.first <= whole.change.place(number) < window.stop:
                whole.change = None
            window = centred

    # An edge as long as a regime may be two steps, which narrower windows see one at a time.
    width, steps = whole.edge[1] - whole.edge[0], []
    reach = min(max(width - 2, regime(tile, number) - 1), c.SHORTEST - 1)
    for end in (whole.edge[0], whole.edge[1] - 1) if width > regime(tile, number) else ():
        if (end < c.NEAR and not window.closed_left) or (
            end >= window.size - c.NEAR and not window.closed_right
        ):
            continue
        first, stop = max(end - reach, 0), min(end + reach + 1, window.size)
        sides = window.closed_left and first == 0, window.closed_right and stop == window.size
        part = explain(
            tile, number, Window(window.first + first, window.first + stop, *sides), bars, 2
        )
        if (step := part.change) and step.kind == 0:
            as_good = part.misfit < c.FITS * whole.misfit + tile.levels[number].floor
            if as_good if whole.fits else part.fits or step.merit > c.FITS * step.bar:
                steps.append(step)
    return max(steps, key=lambda step: step.merit, default=whole.change)


def explain(
    tile: Tile, number: int, window: Window, bars: list[float], widest_edge: int
) -> Verdict:
    plan, level, count, verdict = tile.plan, tile.levels[number], window.size, Verdict()
    model, centre = level.model, window.first + count // 2

    def margin(closed: bool, at_end: bool) -> int:
        room = 1 if number else regime(tile, 0) - 1
        return count // 4 if not closed else min(room, c.SHORTEST // 2 - 1) if at_end else room

    first = margin(window.closed_left, window.first == 1)
    stop = count - margin(window.closed_right, window.stop == level.bins)
    if first >= stop:
        return verdict
    # A change beyond an open margin is another window's, but it must be able to win here.
    places = range(first * window.closed_left, stop if window.closed_right else count)
    x = level.differences[window.first : window.stop]
    whiten = [whitener(level, degree, count) for degree in range(plan.smooth_degree + 1)]
    e = [matrix @ x for matrix in whiten]
    fits = list(zip(plan.fit_kind[: plan.fits], plan.fit_degree, strict=False))

    def is_promising(kind: int) -> bool:
        templates = model.templates[kind][:count, places]
        gains = (e[fits[kind][1]] @ templates) ** 2 / (np.sum(templates**2, axis=0) + TINY)
        return gains.max() > (c.PROMISING * bars[kind]) ** 2 * usual_variance(level, kind, centre)

    if not any(is_promising(kind) for kind, bar in enumerate(bars) if bar):
        return verdict
    sharp = [
        best_place(model.templates[fit][:count], e[degree], places, tile.is_exact)
        for fit, (_, degree) in enumerate(fits)
    ]

    def noise_of(kind: int, place: int) -> float:
        """Lively outputs around may be other changes. They are no noise if this window shows none
        like it."""
        shown = max(
            min(rival.misfit for rival in sharp) / count, usual_variance(level, kind, place)
        )
        return min(variance_at(tile, number, kind, place), c.CAP * shown)

    variance = priced = noise_of(0, centre)
    if count == ORDER:  # an excursion makes its own cell loud, so prices follow the calm part
        turns = np.abs(np.diff(x))
        calm = (median(np.append(turns[::2], turns[-1])) / 0.6745) ** 2 / 6 + level.floor
        calm += (c.FLOAT32_LOSS * np.abs(x).max()) ** 2
        priced = min(variance, c.CAP * level.outputs[0].density * calm)
    price = c.PRICE * priced
    smooth = min(e[d] @ e[d] + price * d for d in range(plan.line_degree, plan.smooth_degree + 1))
    straight = model.is_white and not model.slope_variance and tile.trend_degree == 1
    entries: list[tuple[float, int, int, Rival]] = []

    def enter(fit: int, rival: Rival, things: int) -> None:
        kind, degree = fits[fit]
        if order := plan.order[kind]:
            things += order + (-1 if straight else c.CORNER_PRICE)
        entries.append((rival.misfit + price * (things + degree), fit, things + degree, rival))

    for fit, rival in enumerate(sharp):
        enter(fit, rival, 1)
    if plan.edges and plan.kinds <= 2:  # a jump in curvature could pass for a short edge
        start, end = verdict.edge = find_edge(whiten[plan.line_degree], x, price)
        if end - start > widest_edge:  # a wider window will see it whole
            return verdict
        steps = [(fit, degree) for fit, (kind, degree) in enumerate(fits) if kind == 0]
        more = (
            end - start > 2
        )  # an edge fades into the noise, so its size is taken from further out
        for fit, degree in steps if end - start > 1 else ():
            blind = blind_step(whiten[degree], x, max(start - more, 0), min(end + more, count))
            enter(fit, blind._replace(place=start, edge=end - start), end - start)
        # A corner may be one end of a step that takes time. The rise is fitted from each end in
        # turn.
        _, leader, _, corner = min(entries, key=lambda entry: entry[0])
        for fit, degree in steps if fits[leader][0] else ():
            ramp = ramp_from(whiten[degree], e[degree], corner.place)
            other_end = ramp.place + ramp.edge * (ramp.place == corner.place)
            enter(fit, ramp_from(whiten[degree], e[degree], other_end), 3)

    cost, fit, things, best = min(entries, key=lambda entry: entry[0])
    # A sharp step amid lesser disturbances is plainer without the wide edge that takes those in.
    is_faint = best.size**2 * best.precision < (2 * bars[0]) ** 2 * variance
    if best.edge > 1 and is_faint and c.PRICE * sharp[0].misfit < smooth:
        fit, things, best = 0, 1 + fits[0][1], sharp[0]
    kind, at, width = int(fits[fit][0]), window.first + best.place, 2**number
    if cost > smooth or not bars[kind] or best.edge > widest_edge:
        return verdict
    if best.place < first or best.place + best.edge > stop:
        verdict.beyond = at + best.edge // 2
        return verdict

    # A rise with no level before it is a warm-up.
    if number and best.edge > 1 and min(at - 1, level.bins - at - best.edge) < c.NEAR:
        return verdict

    verdict.misfit = misfit = best.misfit / max(count - things, 1)
    verdict.fits = misfit < c.FITS * variance
    noise = max(
        variance_with_tails(level, kind, at, at + best.edge, noise_of(kind, at), misfit),
        misfit / c.SLACK,
    )
    unit, last = float(plan.units[number, kind]), at + best.edge - 1
    onset = (at + last) / 2 * width + plan.offsets[number, kind]
    zone = max(at * width - width // 2, 1), last * width + width // 2 + 1
    change = Change(
        kind,
        fit,
        number,
        best.edge,
        onset,
        *zone,
        best.size * unit,
        math.sqrt(noise / best.precision) * unit,
        bars[kind],
    )
    # The model is trusted neither across a wide edge nor where the outputs belie it.
    belied = variance > c.FITS * usual_variance(level, 0, centre)
    slow = best.edge > (2 if number else c.SHORTEST // 2 + 1)
    if plan.edges and kind == 0 and (belied or slow) and change.score > change.bar:
        moves = max(deviation_of_moves(level, at, max(best.edge, 4) // part) for part in (1, 2))
        change.deviation = max(change.deviation, c.MOVES_SHARE * moves)
    settling = 0 if kind else int(plan.settling * (2 + math.log(max(change.score, 1))))
    room = max(change.stop, (window.stop - 1) * width) if window.closed_right else tile.count
    change.stop = min(change.stop + settling, room, tile.count)

    wildness = (smooth - cost) / noise
    if change.score > (2 if tile.is_exact and not verdict.fits else 1) * change.bar:
        verdict.change, change.merit = change, change.score
    elif (
        best.edge > 1
        and verdict.fits
        and wildness > c.SLACK * change.bar**2 + 4 * best.size**2 * best.precision / noise
    ):
        verdict.change, change.kind, change.merit = change, EXCURSION, math.sqrt(wildness)
    return verdict
