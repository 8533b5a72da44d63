"""The explanations of one window. Each is a least-squares fit to the window's innovations."""

from typing import NamedTuple

import numpy as np

from gpu_detect.kernels import constants as c
from gpu_detect.kernels.records import CELL
from gpu_detect.kernels.reference.tile import Level, median

TINY = 1e-30


class Rival(NamedTuple):
    misfit: float
    place: int
    edge: int  # how many differences it takes
    size: float
    precision: float


def whitener(level: Level, degree: int, count: int) -> np.ndarray:
    return level.model.whiten[degree][:count, :count]


def best_place(templates: np.ndarray, e: np.ndarray, places: range, blend: bool) -> Rival:
    """With `blend`, the change may lie between two places, as a blend of theirs."""
    products, energies = e @ templates, np.sum(templates**2, axis=0) + TINY
    place = places[np.argmax((products**2 / energies)[places])]
    own, size = templates[:, place], products[place] / energies[place]
    rest = e - size * own
    best = Rival(rest @ rest, place, 1, size, energies[place])
    for other in (place - 1, place + 1) if blend else ():
        if 0 <= other < len(e):
            alike = templates[:, other] @ own / energies[place]
            apart = templates[:, other] - alike * own
            part = apart @ rest / (apart @ apart + TINY)
            whole, left = size + part * (1 - alike), rest - part * apart
            if 0 < part / whole < 1 and left @ left < best.misfit:
                # The score stays that of the place alone, for which the bar is set.
                best = Rival(left @ left, place, 1, whole, energies[place] * (size / whole) ** 2)
    return best


def find_edge(whiten: np.ndarray, x: np.ndarray, price: float) -> tuple[int, int]:
    """The differences that neither side can predict, as first and stop. Each side is predicted from
    its own end, on its own line, and each difference between them has a price."""
    forward, backward = (
        np.minimum((whiten @ side) ** 2 / price, CELL) - 1 for side in (x, x[::-1])
    )
    left, right = np.cumsum(forward) - forward, (np.cumsum(backward) - backward)[::-1]
    last = int(np.argmin(np.minimum.accumulate(left) + right))
    return int(np.argmin(left[: last + 1])), last + 1


def blind_step(whiten: np.ndarray, x: np.ndarray, first: int, stop: int) -> Rival:
    """A step with a blind centre: the bins within the edge may be anything."""
    free = np.linalg.qr(np.diff(whiten[:, first:stop]))[0]
    outside = x.copy()
    outside[first:stop] = 0
    e, step = (v - free @ (free.T @ v) for v in (whiten @ outside, whiten[:, first]))
    precision = step @ step + TINY
    more = e @ step / precision
    rest = e - more * step
    return Rival(rest @ rest, first, stop - first, x[first:stop].sum() + more, precision)


def ramp_from(whiten: np.ndarray, e: np.ndarray, corner: int) -> Rival:
    """The best straight rise that has a corner at this place, and calm on both sides."""
    best = Rival(np.inf, corner, 1, 0, 1)
    for way in (-1, 1):
        for width in range(1, CELL // 2 + 1):
            first = corner - width * (way < 0)
            if first < c.NEAR or first + width > len(e) - c.NEAR:
                break
            shape = whiten[:, first : first + width].mean(axis=1)
            size = shape @ e / (shape @ shape + TINY)
            rest = e - size * shape
            best = min(
                best,
                Rival(rest @ rest, first, width, size, shape @ shape + TINY),
                key=lambda r: r.misfit,
            )
    return best


def deviation_of_moves(level: Level, at: int, span: int) -> float:
    """That of the moves over `span` bins around a place: the plainest filter with that blind
    centre."""
    count = CELL // 2
    stride = min(max(span // 2 + 1, c.NEAR), (level.bins - 1 - span) // count)
    if stride < 1:
        return 0
    first = np.clip(
        at - count // 2 * stride + stride // 2, 1, level.bins - span - (count - 1) * stride
    )
    moves = level.differences[first + stride * np.arange(count)[:, None] + np.arange(span)].sum(
        axis=1
    )
    return median(np.abs(moves - median(moves))) / 0.6745
