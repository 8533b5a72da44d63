"""A crowd of steps and red noise have the same spectrum, but not the same likelihood. So a level is
cut into flat pieces, and that reading is kept where it is far simpler than any red noise."""

import math
from typing import NamedTuple

import numpy as np

from gpu_detect.kernels import constants as c
from gpu_detect.kernels.records import CELL
from gpu_detect.kernels.reference.explain import regime
from gpu_detect.kernels.reference.noise import blocked_places
from gpu_detect.kernels.reference.tile import NONE, ORDER, Change, Level, Tile, by_cell, probes


class Reading(NamedTuple):
    gain: float  # in log-likelihood, over the best red noise
    steps: list[int]
    bins: int


def evidence(readings: list[Reading]) -> float:
    steps, bins = sum(len(r.steps) for r in readings), sum(r.bins for r in readings)
    return sum(r.gain for r in readings) - steps * (math.log(bins / max(steps, 1)) + c.STEP_COST)


def luck(readings: list[Reading]) -> float:
    """How far chance moves the evidence."""
    return c.CROWD_LUCK * math.sqrt(sum(len(reading.steps) for reading in readings))


def find_crowd(tile: Tile, rung: int) -> list[Change] | None:
    """The steps of a crowd on this rung's level, if there is one. A few chunks are tried first."""
    number = int(tile.plan.rung_level[rung])
    if number == tile.no_crowd_on:
        return None
    level, blocked = tile.levels[number], blocked_places(tile, number)
    chunks, shortest = -(-level.bins // c.CHUNK), min(regime(tile, number), c.SHORTEST // 2)
    odds = -math.log(min(tile.plan.false_alarms, 0.1))
    penalty = 2 * (odds + math.log(c.CHUNK_MARGIN))

    def read(which: np.ndarray) -> list[Reading]:
        return _read_chunks(level, blocked, which * c.CHUNK, penalty, shortest, tile.plan.whiteness)

    trial = read(probes(min(chunks, c.TRAINING // c.CHUNK), chunks))
    steps = sum(len(reading.steps) for reading in trial)
    # The ends count too: on so short a level, even one step is learnt as noise.
    dense = (steps + 2) * c.CROWD >= sum(reading.bins for reading in trial)
    # Red noise that wins so plainly wins on the next level too, which spares half of the trials.
    if dense and evidence(trial) < -luck(trial):
        tile.no_crowd_on = number + 1
    # Sparse steps are left to the search, unless they have passed for heavy tails and are beyond
    # doubt.
    plain = level.outputs[0].tails > 1 and steps >= c.SHORTEST and evidence(trial) > odds * steps
    if not (dense or plain) or evidence(trial) < odds:
        return None
    readings = read(np.arange(chunks))
    if max(evidence(some) - luck(some) for some in (trial, readings)) < odds - c.CROWD_LUCK:
        return None
    places: list[int] = []
    for reading in readings:
        if evidence([reading]) >= -luck([reading]):
            # Chunks may place a step on their seam twice.
            places += [at for at in reading.steps if not places or at >= places[-1] + shortest]

    ends, width, changes = np.union1d(np.flatnonzero(blocked), [*places, level.bins]), 2**number, []
    for at, k in zip(places, ends.searchsorted(places), strict=True):
        before, after = min(at - ends[k - 1], c.CHUNK_MARGIN), min(ends[k + 1] - at, c.CHUNK_MARGIN)
        y = np.cumsum(level.differences[at - before : at + after])
        size = y[before:].mean() - y[:before].mean()
        deviation = math.sqrt(level.loudness[at // CELL] * (1 / before + 1 / after))
        zone = at * width - width // 2, at * width + width // 2 + 1
        changes.append(
            Change(
                0,
                0,
                number,
                1,
                at * width - 0.5,
                *zone,
                size,
                deviation,
                math.sqrt(penalty),
                rung=rung,
                round=NONE,
            )
        )
    usual = sum(change.size**2 for change in changes) / max(len(changes), 1)
    return [change for change in changes if (c.FAINTER * change.size) ** 2 > usual]


def _partition(
    d: np.ndarray, fresh: np.ndarray, noise: np.ndarray, penalty: float, shortest: int
) -> np.ndarray:
    """Optimal partitioning of each row, among the last CELL starts and the best one. Returns where
    the last piece starts, in the best reading up to each bin."""
    rows, starts = np.arange(len(d)), np.zeros(d.shape, int)
    cost, mean, weight, begun = np.zeros((4, len(d), CELL))
    best, opened, now = np.zeros(len(d), int), np.zeros(len(d), int), np.zeros(len(d))
    for i, (move, free, variance) in enumerate(zip(d.T, fresh.T, noise.T, strict=True)):
        now, opened = np.where(free, 0, now + move), (opened + 1) % CELL
        opened = np.where(opened == best, (opened + 1) % CELL, opened)
        may_end = i - begun[rows, best] >= shortest
        cost = np.where(free[:, None], np.inf, cost - cost[rows, best, None])
        cost[rows, opened] = np.where(free, 0, np.where(may_end, penalty, np.inf))
        weight[rows, opened], mean[rows, opened], begun[rows, opened] = 0, now, i
        off, kept = now[:, None] - mean, weight / (weight + 1 / variance[:, None])
        cost += off**2 * kept / variance[:, None]
        mean, weight = now[:, None] - off * kept, weight + 1 / variance[:, None]
        allowed = i + 1 - begun >= shortest
        allowed[rows, np.where(free, opened, best)] = True
        best = np.where(allowed, cost, np.inf).argmin(axis=1)
        starts[:, i] = begun[rows, best]
    return starts


def _walk_errors(
    d: np.ndarray, fresh: np.ndarray, jump: np.ndarray, whiteness: np.ndarray
) -> np.ndarray:
    """The squared errors of white noise on walks of each strength, which may jump at a cost."""
    (error, age), squares = np.zeros((2, len(whiteness), len(d))), []
    for move, free, limit in zip(d.T, fresh.T, jump.T, strict=True):
        error = move + np.minimum(whiteness[:, None], age / (age + 1)) * error
        age = (age + 1) * (~free & (error**2 < limit))
        squares.append(np.minimum(error**2, limit))
    return np.transpose(squares)


def _read_chunks(
    level: Level,
    blocked: np.ndarray,
    owns: np.ndarray,
    penalty: float,
    shortest: int,
    whiteness: np.ndarray,
) -> list[Reading]:
    """Read the chunks that start at these bins, each with its margins. A known change is a free
    start."""
    firsts = np.maximum(owns - c.CHUNK_MARGIN, 0)
    at = np.minimum(
        firsts[:, None] + np.arange(min(c.CHUNK + 2 * c.CHUNK_MARGIN, level.bins)), level.bins - 1
    )
    fresh, noise = blocked[at] | (at == firsts[:, None]), level.loudness[at // CELL]
    d = np.where(fresh, 0, level.differences[at])
    starts = _partition(d, fresh, noise, penalty, shortest)
    walks = _walk_errors(d, fresh, c.JUMP_COST * noise, whiteness)
    predictor = level.model.whiten[0][ORDER - 1, :ORDER]
    readings = []
    for row, (own, first) in enumerate(zip(owns.tolist(), firsts.tolist(), strict=True)):
        end = min(own + c.CHUNK, level.bins)
        rest, stop, steps = np.cumsum(d[row]), min(end + c.CHUNK_MARGIN, level.bins) - first, []
        while stop:
            start = int(starts[row, stop - 1])
            rest[start:stop] -= rest[start:stop].mean()
            steps += [first + start] if own <= first + start < end and not fresh[row, start] else []
            stop = start
        learnt = np.convolve(d[row], predictor[::-1] / predictor[-1])[: d.shape[1]]
        squares = (
            np.vstack([rest**2, learnt**2, walks[row]])[:, own - first : end - first] + level.floor
        )
        left, *rivals = (by_cell(one).sum(axis=1) for one in squares)
        sizes = by_cell(np.ones(end - own)).sum(axis=1)
        readings.append(
            Reading(
                min(sizes / 2 @ np.log(rival / left) for rival in rivals), steps[::-1], end - own
            )
        )
    return readings
