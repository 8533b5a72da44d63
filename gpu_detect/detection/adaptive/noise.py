"""Each family's noise at each rung, measured on the filter's own output.

The measure is a *density*: the variance of a unit-norm filter's output over the local
sample-to-sample variance. It is 1 at every rung for white noise, and grows with the window for
red noise, drift and cycles, which is what makes those harmless.
"""

import math
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from gpu_detect.detection.adaptive.plan import FAMILIES, NARROWEST_TEST, RUNGS
from gpu_detect.kernels.compiled import f32, inner
from gpu_detect.kernels.lanes import WIDTH, lanes_above, load, spread, total

NOISE = np.dtype(
    [
        ("density", np.float64, (FAMILIES, RUNGS)),
        ("doubt", np.float64, (FAMILIES, RUNGS)),  # the variance of the density's logarithm
        ("safe", np.float64, (FAMILIES, RUNGS)),  # the density, raised where tails are heavy
        ("known", np.int64, RUNGS),  # the changes known when a rung was measured; -1: never
        ("rungs", np.int64),  # how many a window may reach, with the gaps in it
        ("base", np.float64, 2),  # density and doubt of the third difference, where all start
        ("hold", np.float64),  # samples per change of value, if most samples repeat; else 0
        ("quantum", np.float64),  # the usual size of such a change
        ("rounding", np.float64),  # the relative precision of the stored samples
    ],
    align=True,
)

# Squares are clipped at CLIP times the variance, which leaves CLIPPED_MEAN of a normal's, and
# withstands changes in a third of the windows.
CLIP, CLIPPED_MEAN = 2.25, 0.7785
# Outputs this many deviations above the highest that noise should give are taken for changes,
# and left out with their neighbours.
SUSPECT = 0.3
# A density up to FROM_CHANGES times that expected may be all from changes not yet found. So may a
# far higher one that rests on fewer than FEW_WINDOWS independent windows, or that leaves more than
# one output in CALM_BETWEEN away from any suspect.
FROM_CHANGES, FEW_WINDOWS, CALM_BETWEEN = 3.0, 300.0, 60.0
LEAST_DENSITY, UNUSABLE = 1e-12, 1e30
# From one rung to the next, a density's logarithm strays from its course by about STRAY, and by
# a share of its growth. It grows by at most STEEPEST, as for a random walk.
STRAY, STRAY_WITH_GROWTH, STEEPEST = 0.1, 0.5, math.log(4)
# Drift sets in unannounced in the windows that test changes, so there it strays further.
WIDE_STRAY = 0.17
# Where samples repeat, a window must span more than this many moves. A sum of a few more still
# has tails too heavy for a kurtosis to show.
FEW_MOVES = 4
# A measurement this many deviations from that course overrules it.
SURPRISE = 3.0


@inner
def clipped_variance(z: np.ndarray, count: float, guess: float) -> float:
    """Huber's robust variance of the `count` outputs that are not zeroed."""
    for _ in range(24):
        cap = spread(f32(CLIP * guess))
        even = odd = spread(f32(0))  # two sums, so that neither waits for the other
        for i in range(0, len(z), 2 * WIDTH):
            first, second = load(z, i), load(z, i + WIDTH)
            even, odd = even + min(first * first, cap), odd + min(second * second, cap)
        previous, guess = guess, total(even + odd) / (CLIPPED_MEAN * count)
        if abs(guess - previous) <= 0.04 * previous or guess < LEAST_DENSITY:
            break
    return max(guess, LEAST_DENSITY)


@inner
def suspect_stretch(z: np.ndarray, first: int, limit: float, reach: int) -> tuple[int, int, int]:
    """Where to leave out a run of suspects and what is within reach of its peaks, and its end."""
    start, stop, j = first, first, first
    while j < len(z) and abs(z[j]) > limit:
        if abs(z[j]) >= max(abs(z[max(j - 1, 0)]), abs(z[min(j + 1, len(z) - 1)])):
            start, stop = min(start, j - reach + 1), j + reach
        j += 1
    return start, min(max(stop, j), len(z)), j


@inner
def moments(
    z: np.ndarray, weights: np.ndarray, count: float, variance: float, reach: int, suspect: float
) -> tuple[float, float, float]:
    """The count, mean square and kurtosis of the outputs away from any suspect."""
    limit, unit = f32(suspect * math.sqrt(variance)), f32(1 / math.sqrt(variance))
    second = fourth = spread(f32(0))
    near_second = near_fourth = 0.0
    done = passed = 0
    for i in range(0, len(z), 2 * WIDTH):
        early, late = abs(load(z, i)), abs(load(z, i + WIDTH))
        if lanes_above(max(early, late), spread(limit)):
            for j in range(i, i + 2 * WIDTH):
                if j >= passed and abs(z[j]) > limit:
                    start, stop, passed = suspect_stretch(z, j, limit, reach)
                    k, done = max(start, done), max(stop, done)
                    while k < done:
                        near = (min(abs(z[k]), limit) * unit) ** 2
                        near_second, near_fourth = near_second + near, near_fourth + near * near
                        count, k = count - (weights[k] > 0), k + 1
        early = min(early, spread(limit)) * spread(unit)
        late = min(late, spread(limit)) * spread(unit)
        early, late = early * early, late * late
        second, fourth = second + (early + late), fourth + (early * early + late * late)
    if count < 1:
        return 0.0, variance, 3.0
    mean_square = max((total(second) - near_second) / count, 1e-3)
    kurtosis = (total(fourth) - near_fourth) / count / mean_square**2
    return count, max(mean_square * variance, LEAST_DENSITY), kurtosis


@inner
def blend(expected: float, doubt: float, measured: float, freedom: float) -> tuple[float, float]:
    """Weigh a measured density against the one expected from narrower windows."""
    if freedom < 1:
        return expected, doubt
    error = 2 / freedom
    surprise = math.log(measured / expected) + error / 2  # the logarithm of a variance reads low
    excess = surprise**2 / SURPRISE**2 - error
    if excess > doubt and (surprise > 0 or freedom > 16):  # a few outputs can all be near zero
        doubt = SURPRISE**2 * excess
    share = doubt / (doubt + error)
    return max(expected * math.exp(share * surprise), LEAST_DENSITY), share * error


@inner
def course(noise: Any, family: int, rung: int) -> tuple[float, float]:
    """The density to expect at a rung from those below it, and its doubt."""
    if rung == 0:
        return noise.base[0], noise.base[1] + STRAY**2
    density, doubt = noise.density[family, rung - 1], noise.doubt[family, rung - 1]
    before = noise.density[family, rung - 2] if rung > 1 else noise.base[0]
    growth = math.log(density / before)
    trusted = min(max(growth - STRAY / 2, 0.0), STEEPEST)
    if family:  # red noise shows first in a step on a level, which is measured first
        growth = max(abs(growth), math.log(noise.density[0, rung] / noise.density[0, rung - 1]))
    stray = (WIDE_STRAY if 2 << rung >= NARROWEST_TEST else STRAY) + STRAY_WITH_GROWTH * min(
        abs(growth), STEEPEST
    )
    return density * math.exp(trusted), doubt + stray**2


@inner
def estimate(
    z: np.ndarray, weights: np.ndarray, count: float, reach: int, overlap: float, prior: Any
) -> tuple[float, float, float]:
    """The density, doubt and tail factor of outputs `z`, which are zero where `weights` is.

    It starts from the density expected and rises, so that many changes do not pass for noise.
    """
    expected, expected_doubt = density, doubt = prior
    if count < 1 or overlap == 0:
        return density, doubt, 1.0
    height = math.sqrt(2 * math.log(max(count / overlap, 30.0))) + SUSPECT
    kept = kurtosis = 0.0
    for attempt in range(6):
        used = density
        kept, measured, kurtosis = moments(z, weights, count, used, reach, height)
        density, doubt = blend(expected, expected_doubt, measured, kept / overlap)
        if attempt == 0 and kept < count / 2:
            robust = clipped_variance(z, count, max(expected, 0.25))
            excess = FROM_CHANGES + (FEW_WINDOWS * overlap + CALM_BETWEEN * kept) / count
            if robust > excess * expected:
                density, doubt = blend(expected, expected_doubt, robust, count / overlap / 2)
                continue
        if used / 2 < density < (np.inf if kept == count else 1.05 * used):
            break
    # Heavy tails count beyond the error of their measure, and beyond twice that if it is rough.
    error = math.sqrt(8 / 3 * overlap / max(kept, 1.0))
    excess = max(kurtosis / 3 - 1 - error * min(1 + 10 * error, 2.0), 0.0)
    return density, doubt, (1 + excess) ** 2


@inner
def record(noise: Any, family: int, rung: int, density: float, doubt: float, tails: float) -> None:
    noise.density[family, rung], noise.doubt[family, rung] = density, doubt
    too_narrow = (2 << rung) < FEW_MOVES * noise.hold
    tails *= 1 + FEW_MOVES * noise.hold / (2 << rung)
    noise.safe[family, rung] = UNUSABLE if too_narrow else density * tails


@inner
def extrapolate(noise: Any, families: int, first_rung: int) -> None:
    """Carry the course on to the rungs that have not been measured."""
    for family in range(families):
        for rung in range(first_rung, noise.rungs):
            if noise.known[rung] < 0:
                density, doubt = course(noise, family, rung)
                record(noise, family, rung, density, min(doubt, 1.0), 1.0)


@inner
def lookup(table: np.ndarray, family: int, span: float) -> float:
    """A table's entry for a window of any length."""
    rung = min(62 - leading_zeros(max(int(span), 2)), RUNGS - 2)
    share = max(span / (2 << rung) - 1, 0.0)
    return table[family, rung] + min(share, 1.0) * (table[family, rung + 1] - table[family, rung])


@inner
def least_variance(noise: Any) -> float:
    """That of a sensor whose samples mostly repeat, even where they happen not to move."""
    return noise.quantum**2 / noise.hold if noise.hold else 0.0
