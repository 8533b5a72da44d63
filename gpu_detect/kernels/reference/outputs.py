"""Slide a level's filters, and judge each by its own output: overall, nearby, and in its tails."""

import math

import numpy as np

from gpu_detect.kernels import constants as c
from gpu_detect.kernels.records import CELL
from gpu_detect.kernels.reference.noise import slide
from gpu_detect.kernels.reference.tile import ORDER, Level, Output, Tile, by_cell, median, ranked


def flanks(output: Output) -> np.ndarray:
    """The cells whose peak is the flank of a higher one next door."""
    close, rise = np.diff(output.places) <= CELL // 2, np.diff(output.peaks)
    return np.append(False, close & (rise < 0)) | np.append(close & (rise > 0), False)


def measure_output(
    tile: Tile, number: int, kind: int, clear: np.ndarray, finer_tails: float
) -> Output:
    level = tile.levels[number]
    model, squares, counts = level.model, slide(level, kind, clear), by_cell(clear).sum(axis=1)
    energy = np.where(
        counts >= CELL // 4, squares.sum(axis=1) / counts.clip(1) / level.loudness, -1
    )
    peaks = squares.max(axis=1) / level.loudness
    out = Output(
        energy, peaks, np.where(counts, CELL * np.arange(level.cells) + squares.argmax(axis=1), 0)
    )

    known = (energy >= 0) & (level.loudness > level.stuck)
    highest = np.max([np.append(0, peaks[:-1]), peaks, np.append(peaks[1:], 0)], axis=0)
    # The model counts for some cells of its own: more if it is white, and fewer if it is intricate.
    trust = c.PRIOR_FREEDOM / (1 + model.order / 4) + model.is_white * level.bins / 4
    prior, out.density = trust * model.footprint[kind] / CELL, model.variance
    for _ in range(2):
        calm = known & (highest < c.SUSPECT**2 * max(out.density, model.variance))
        measured = (energy[calm].sum() + prior * model.variance) / (calm.sum() + prior)
        out.density = max(measured, c.LEAST_DENSITY * model.variance)
    out.freedom, out.busy = (
        (calm.sum() + prior) * CELL / model.footprint[kind],
        2 * calm.sum() < known.sum(),
    )

    # Noise with heavy tails fills the shoulder around the bar, and changes seldom do. Tails that a
    # finer level did not have are believed only beyond what changes might give.
    scores, cells = np.sqrt(peaks * ~flanks(out) / out.density), known.sum()
    shoulder = scores[(scores > c.SUSPECT) & (scores < c.SHOULDER)]
    upper = np.sum(shoulder**2 > c.SUSPECT * c.SHOULDER)
    changes = min(
        min(5 * c.FEW_PEAKS, cells / 16) + c.SHOULDER_SHARE * cells,
        2 * upper + c.FEW_PEAKS * (1 + number),
    )
    usual = c.FEW_PEAKS + c.SHOULDER_SHARE * cells + (0 if finer_tails > c.ALONE else changes)
    out.tails = (1 + finer_tails) / 2
    if (excess := (len(shoulder) - usual) / (cells + 1)) > 0:
        rare = ranked(
            scores, max(level.cells - 1 - max(int(c.RARE_SHARE * cells), 2 * c.FEW_PEAKS), 0)
        )
        out.tails = max(out.tails, min(rare / c.RARE_SCORE, 1 + c.TAIL_RATE * excess))
    return out


def usual_variance(level: Level, kind: int, place: int) -> float:
    return level.outputs[kind].density * level.loudness[level.cell_of(place)]


def variance_at(tile: Tile, number: int, kind: int, place: int) -> float:
    """That of a filter's output at a place: the usual one, unless the samples there are louder than
    the level's wide bins can show, or the outputs around are livelier."""
    level = tile.levels[number]
    cell, variance = level.cell_of(place), usual_variance(level, kind, place)
    if number:
        finer, reach = max(number - 5, 0), int(level.model.footprint[kind] + 0.5)
        fine = tile.levels[finer].fine  # with a cell for each bin here, or else that of level 0
        first, middle, last = np.clip(
            (place + np.array([-reach, 0, reach])) >> 5 + finer - number, 0, len(fine) - 1
        )
        here = max(fine[first : middle + 1].mean(), fine[middle : last + 1].mean())
        beside = median(level.fine.take(cell + np.outer([-1, 1], [1, 2, 3]), mode="clip")).max()
        variance *= max(
            here / beside, min(here * level.share / level.loudness[cell], c.SHARE_CAP), 1
        )
    energy = level.outputs[kind].energy
    around = [k for k in range(cell - c.NEAR, cell + c.NEAR + 1) if k != cell]
    nearby = [energy[k] * level.loudness[k] if 0 <= k < level.cells else 0 for k in around]
    return max(variance, median(nearby) / c.SLACK)


def variance_with_tails(
    level: Level, kind: int, first: int, stop: int, variance: float, misfit: float
) -> float:
    """Where tails are heavy, a change must be far beyond them, or else stand alone: the filter's
    plain mean square around it, wild outputs and all, is then the noise."""
    output, own = level.outputs[kind], int(2 * level.model.footprint[kind] + 1.5)
    cells = np.arange(max(first // CELL - c.NEAR + 1, 0), min(first // CELL + c.NEAR, level.cells))
    apart = ((cells + 1) * CELL <= first - own) | (cells * CELL >= stop + own)
    cells, beyond = cells[apart & (output.energy[cells] >= 0)], variance * output.tails**2
    if len(cells) < 2:
        return beyond
    alone = max(np.mean(output.energy[cells] * level.loudness[cells]), misfit)
    return min(max(c.ALONE * alone, variance), beyond)


def bars_for(tile: Tile, number: int) -> list[float]:
    """The score that each kind needs on a level, or zero if it is not sought there.

    Each level spends its share of the false alarms, which grow as sure changes are found.
    """
    plan, level = tile.plan, tile.levels[number]
    searched = plan.rung_level[plan.rung_window > 0]
    share = min(level.bins, c.TRAINING) / sum(
        min(tile.levels[k].bins, c.TRAINING) for k in searched
    )
    crowd = 1.5 * tile.sure_count**3 / (tile.sure_count**2 + c.MANY**2)
    allowed = plan.false_alarms * (tile.length / plan.length + crowd) * share
    bars = [0.0] * plan.kinds
    for kind in np.flatnonzero(number >= plan.first_level[: plan.kinds]).tolist():
        chances, freedom = (
            c.CROSSINGS * level.bins / math.sqrt(level.model.footprint[kind]),
            level.outputs[kind].freedom,
        )
        chances *= c.UNSTEADY if tile.unsteady and level.outputs[kind].tails == 1 else 1
        normal = max(2 * math.log(chances / allowed), c.LOWEST_BAR**2)
        bars[kind] = math.sqrt(freedom * math.expm1(min(normal / freedom, 30)))  # Student's t
    # A level that sees a sharp step no better than a finer one is there for slow steps, which are
    # large.
    if plan.ladder and plan.edges and number:
        *finer, own = (
            v.outputs[0].density * v.share / v.model.taps[0][ORDER // 2] ** 2
            for v in tile.levels[: number + 1]
        )
        bars[0] *= 1 if own < c.SLOW_BAR * min(finer) else c.SLOW_BAR
    return bars
