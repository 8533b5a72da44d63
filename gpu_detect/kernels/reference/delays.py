"""Solve for a change's onset between samples: by least misfit, or by the paper's delay equation."""

import math

import numpy as np

from gpu_detect.kernels import constants as c
from gpu_detect.kernels.records import CELL
from gpu_detect.kernels.reference.explain import between, window_in
from gpu_detect.kernels.reference.outputs import variance_at
from gpu_detect.kernels.reference.rivals import TINY, Rival, whitener
from gpu_detect.kernels.reference.samples import turns_of
from gpu_detect.kernels.reference.tile import ORDER, Change, Tile


def _change_at(tile: Tile, kind: int, onset: float, count: int) -> np.ndarray:
    """The differences of a change of size 1."""
    plan, order = tile.plan, int(tile.plan.order[kind])
    if not plan.edges:  # a shape: the blend of two places
        place = np.clip(onset - plan.offsets[0, kind], 0, ORDER - 0.001)
        shape = plan.shapes[0, kind] / plan.units[0, kind]
        return np.interp(CELL - np.arange(count) + place, np.arange(len(shape)), shape)
    since = np.arange(-1, count) - onset
    return np.diff(
        since.clip(0) ** order / math.factorial(order) if order else np.clip(since + 0.5, 0, 1)
    )


def place_between_samples(tile: Tile, k: int, change: Change) -> None:
    """The onset of least misfit. Where the samples are this telling, they also settle the change's
    kind and size. Where several derivatives may jump at once, the lowest that does names it."""
    plan, level, span = tile.plan, tile.levels[0], between(tile, 0, k - 1, k + 1)
    first = max(change.place(0) - (2 << change.level), span[0] + CELL)
    stop = min(change.place(0) + (2 << change.level), span[1] - CELL)
    # The highest derivative alone puts such a change in the wrong place, and its sharpest turn does
    # not.
    if plan.at_once and first < stop:
        turns = turns_of(level.differences, tile.trend_degree)[first : stop + (first - stop) % CELL]
        if turns.max() > c.WILD * math.sqrt(level.loudness[level.cell_of(change.place(0))]):
            change.onset = first + turns.argmax() - 1.5
            change.low = change.high = change.place(0)
    window = window_in(span, change.place(0))
    if window.size < ORDER // 2:
        return
    highest = plan.kinds - 1 if plan.edges else change.kind
    whiten = whitener(level, max(plan.fit_degree[highest], plan.line_degree), window.size)
    e = whiten @ level.differences[window.first : window.stop]

    def fit(kind: int, onset: float) -> Rival:
        rest, parts = e, list[np.ndarray]()
        for part_kind in range(highest if plan.at_once else kind, kind - 1, -1):
            part = whiten @ _change_at(tile, part_kind, onset, window.size)
            for other in parts:
                part = part - other * (part @ other) / (other @ other + TINY)
            size = rest @ part / (part @ part + TINY)
            rest, parts = rest - size * part, [*parts, part]
        return Rival(rest @ rest, 0, 1, size, part @ part + TINY)

    start, best = change.onset - window.first, np.inf
    variance = variance_at(tile, 0, 0, window.first + window.size // 2)
    others = [kind for kind in range(highest, -1, -1) if kind != change.kind] if plan.edges else []
    for tried, kind in enumerate([change.kind, *others]):
        onset = start
        for step in 3 / 4.0 ** np.arange(6):
            onset = min(
                onset + step * np.array([0, *range(-4, 5)]), key=lambda at: fit(kind, at).misfit
            )
        rival = fit(kind, onset)
        variance = min(variance, c.CAP * rival.misfit / window.size + level.floor)
        # A finer onset must fit clearly better, and another kind far better, unless it is simpler.
        if not tried and fit(kind, start).misfit - rival.misfit < 2 * c.PRICE * variance:
            onset, rival = start, fit(kind, start)
        excess = rival.misfit - best - 1e-4 * (e @ e)
        simpler = plan.at_once and kind > change.kind and excess < 2 * c.PRICE * variance
        if (
            tried
            and not simpler
            and rival.misfit > best / 2 - change.bar**2 * variance - 1e-4 * (e @ e)
        ):
            continue
        best, change.onset = rival.misfit, window.first + onset
        deviation = math.sqrt(max(variance, best / window.size) / rival.precision)
        if kind != change.kind or deviation < change.deviation:
            change.deviation, change.size = (
                min(deviation, abs(rival.size) / change.score),
                rival.size,
            )
        change.kind = kind


def solve_delay_equation(tile: Tile, paper_taps: np.ndarray, change: Change) -> bool:
    """The paper's rule: the change is where its v crosses zero. The window that found the change is
    tried first, then the narrower ones, then the wider."""
    plan = tile.plan
    for rung in [*range(change.rung, -1, -1), *range(change.rung + 1, plan.rungs)]:
        window, start = int(plan.rung_window[rung]), plan.paper_start[rung, change.kind]
        offset = plan.paper_offset[change.kind]
        if start >= 0:
            taps = np.sign(change.size) * paper_taps[start : start + window - 1].astype(float)
            near, skew = math.floor(change.onset - offset), paper_taps[start + window - 1]
            if crossing := _crossing(tile.levels[0].differences, taps, near, float(skew)):
                change.onset, change.rung = crossing + offset, rung
                return True
    return False


def _crossing(d: np.ndarray, taps: np.ndarray, near: int, skew: float) -> float | None:
    window = len(taps) + 1
    fitting = range(window // 2, len(d) + window // 2 - window + 1)

    def v(at: int) -> float:
        return taps @ d[at - window // 2 + 1 :][: window - 1]

    if near not in fitting:
        return None
    # v rises through zero at the change, so its sign says which way to go.
    way = -1 if v(near) > 0 else 1
    # The strides double, so that the nearest crossing is found.
    for off in (1 << power for power in range(max(window // 4, CELL // 2).bit_length())):
        if (far := near + way * off) in fitting and (v(far) > 0) == (way > 0):
            early, late = sorted((near + way * (off // 2), far))
            while late - early > 1:
                middle = (early + late) // 2
                early, late = (early, middle) if v(middle) > 0 else (middle, late)
            # v is not quite linear in the delay, and `skew` allows for that.
            return early + v(early) / (v(early) - skew * v(late))
    return None
