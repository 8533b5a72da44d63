"""Each family's noise at each rung, measured on the filter's own output.

The measure is a *density*: the variance of a unit-norm filter's output over the local
sample-to-sample variance. It is 1 at every rung for white noise, and grows with the window for
red noise, drift and cycles, which is what makes those harmless.
"""

import math
from typing import Any

import numpy as np

from gpu_detect.detection.adaptive.plan import FAMILIES, RUNGS
from gpu_detect.kernels.compiled import inner
from gpu_detect.kernels.lanes import WIDTH, largest, load, spread, total

f32 = np.float32

NOISE = np.dtype(
    [
        ("density", np.float64, (FAMILIES, RUNGS)),
        ("doubt", np.float64, (FAMILIES, RUNGS)),  # the variance of the density's logarithm
        ("safe", np.float64, (FAMILIES, RUNGS)),  # the density, raised where tails are heavy
        ("base", np.float64, 2),  # density and doubt of the third difference, where all start
        ("hold", np.float64),  # samples per change of value, if most samples repeat; else 0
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
LEAST_DENSITY = 1e-12
# From one rung to the next, a density's logarithm strays from its course by about STRAY, and by
# a share of its growth. It grows by at most STEEPEST, as for a random walk.
STRAY, STRAY_WITH_GROWTH, STEEPEST = 0.1, 0.5, math.log(4)
# A measurement this many deviations from that course overrules it.
SURPRISE = 3.0


@inner
def clipped_variance(z: np.ndarray, count: float, guess: float) -> float:
    """Huber's robust variance of the `count` outputs that are not zeroed."""
    for _ in range(24):
        cap, summed = spread(f32(CLIP * guess)), spread(f32(0))
        for i in range(0, len(z), WIDTH):
            value = load(z, i)
            summed = summed + min(value * value, cap)
        previous, guess = guess, total(summed) / (CLIPPED_MEAN * count)
        if abs(guess - previous) <= 0.04 * previous or guess < LEAST_DENSITY:
            break
    return max(guess, LEAST_DENSITY)


@inner
def moments(
    z: np.ndarray, weights: np.ndarray, count: float, variance: float, reach: int, height: float
) -> tuple[float, float, float]:
    """The count, mean square and kurtosis of the outputs beyond `reach` of any suspect."""
    limit, unit = f32(height * math.sqrt(variance)), f32(1 / math.sqrt(variance))
    second = fourth = spread(f32(0))
    near_second = near_fourth = 0.0
    for i in range(0, len(z), WIDTH):
        value = min(abs(load(z, i)), spread(limit)) * spread(unit)
        square = value * value
        second, fourth = second + square, fourth + square * square
    done = 0
    for i in range(0, len(z), WIDTH):
        if largest(abs(load(z, i))) <= limit:
            continue
        for j in range(i, i + WIDTH):
            if abs(z[j]) > limit:
                for k in range(max(j - reach, done), min(j + reach + 1, len(z))):
                    near = (min(abs(z[k]), limit) * unit) ** 2
                    near_second, near_fourth = near_second + near, near_fourth + near * near
                    count -= weights[k] > 0
                done = j + reach + 1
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
    stray = STRAY + STRAY_WITH_GROWTH * min(abs(growth), STEEPEST)
    return density * math.exp(trusted), doubt + stray**2


@inner
def estimate(
    z: np.ndarray, weights: np.ndarray, count: float, reach: int, overlap: float, prior: Any
) -> tuple[float, float, float]:
    """The density, doubt and tail factor of outputs `z`, which are zero where `weights` is."""
    expected, expected_doubt = prior
    if count < 1 or overlap == 0:
        return expected, expected_doubt, 1.0
    robust = clipped_variance(z, count, max(expected, 0.25))  # it falls faster than it rises
    density, doubt = blend(expected, expected_doubt, robust, count / overlap / 2)
    if expected < robust < 3 * expected:  # the excess may be all from changes not yet found
        density = expected
    height = math.sqrt(2 * math.log(max(count / overlap, 30.0))) + SUSPECT
    kept = kurtosis = 0.0
    for _ in range(4):
        used = density
        kept, measured, kurtosis = moments(z, weights, count, used, reach, height)
        density, doubt = blend(expected, expected_doubt, measured, kept / overlap)
        if kept == count or abs(density - used) < 0.05 * used:
            break
    excess = max(kurtosis / 3 - 1 - 2 * math.sqrt(8 / 3 * overlap / max(kept, 1.0)), 0.0)
    return density, doubt, (1 + excess) ** 2


@inner
def record(noise: Any, family: int, rung: int, density: float, doubt: float, tails: float) -> None:
    noise.density[family, rung], noise.doubt[family, rung] = density, doubt
    # Where samples repeat, a window must span several values before its output is near normal.
    too_narrow = (2 << rung) < 4 * noise.hold
    noise.safe[family, rung] = 1e30 if too_narrow else density * tails


@inner
def extrapolate(noise: Any, family: int, first_rung: int) -> None:
    for rung in range(first_rung, RUNGS):
        density, doubt = course(noise, family, rung)
        record(noise, family, rung, density, min(doubt, 1.0), 1.0)


@inner
def lookup(table: np.ndarray, family: int, span: float) -> float:
    """A table's entry for a window of any length."""
    rung = 0
    while rung < RUNGS - 2 and (4 << rung) <= span:
        rung += 1
    share = max(span / (2 << rung) - 1, 0.0)
    return table[family, rung] + min(share, 1.0) * (table[family, rung + 1] - table[family, rung])
