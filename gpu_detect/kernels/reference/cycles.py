"""Subtract cycles and decays. Each is a wave and its slope, with gains that may wander."""

import numpy as np

from gpu_detect.kernels import constants as c
from gpu_detect.kernels.records import CELL, CYCLE, MOST_PERIODS, SINE
from gpu_detect.kernels.reference.gaps import steps_of
from gpu_detect.kernels.reference.periods import find_period, usual_limit
from gpu_detect.kernels.reference.samples import build_pyramid, differences_of, prepare
from gpu_detect.kernels.reference.tile import Tile, by_cell


def remove_cycles(tile: Tile) -> list[float]:
    """The terms that the plan names, and then the cycles that show. Returns the periods of
    those."""
    plan = tile.plan
    for _ in range(c.SWEEPS if plan.terms else 0):
        for kind, value in zip(plan.term_kind[: plan.terms], plan.term_value, strict=False):
            if kind == SINE:
                angles = 2 * np.pi * (tile.times - tile.times[0]) / value
                _subtract_wave(tile, np.cos(angles), np.sin(angles), _gain_reach(tile, value))
            elif kind == CYCLE:
                _subtract_cycle(tile, value, named=True)
            else:
                _subtract_exponential(tile, value)
        prepare(tile)
    periods: list[float] = []
    while len(periods) < MOST_PERIODS and (period := find_period(tile)):
        # Loudness that comes and goes by the day is no pattern of steps to report.
        if not _subtract_cycle(tile, period, named=plan.spread):
            break
        periods.append(period)
        build_pyramid(tile)
    if periods:
        prepare(tile)  # a cycle may have hidden spikes
    return periods


def _gain_reach(tile: Tile, period: float) -> int:
    return int(min(max(c.GAIN_CYCLES * period / tile.interval, c.CHUNK), 16 * tile.count) / CELL)


def _subtract_wave(
    tile: Tile, wave: np.ndarray, slope: np.ndarray, reach: int, margin: int = 0
) -> None:
    """Fit the two gains to the differences, over `reach` cells each way, and subtract the fit."""
    level, spacing = (
        tile.levels[0],
        max(reach // 4, 1),
    )  # of the knots between which gains are linear
    u, v, d = differences_of(wave), differences_of(slope), level.differences
    knots = spacing * np.arange(-(-level.cells // spacing) + 1)
    for _ in range(c.SWEEPS):
        limit = usual_limit(d)
        # No fit is perfect, and what it leaves of a noiseless cycle is no change.
        tile.rounding = max(tile.rounding, 10 * c.FLOAT32_LOSS * limit)
        weights = limit / np.maximum(np.abs(d), limit)
        weights[: 1 + margin] = weights[len(d) - margin :] = 0
        sums = np.array(
            [by_cell(weights * term).sum(axis=1) for term in (u * u, u * v, v * v, u * d, v * d)]
        )
        gains = []
        for knot in knots.tolist():
            cells = np.arange(max(knot - reach, 0), min(knot + reach, level.cells))
            uu, uv, vv, ud, vd = sums[:, cells] @ (1 - np.abs(cells + 0.5 - knot) / reach)
            ridge = 1e-4 * (uu + vv) + 1e-9
            gains.append(np.linalg.solve([[uu + ridge, uv], [uv, vv + ridge]], [ud, vd]))
        on_wave, on_slope = (
            np.interp(np.arange(tile.count), knots * CELL, g) for g in np.transpose(gains)
        )
        fit = on_wave * wave + on_slope * slope
        tile.values = tile.values - fit
        d -= differences_of(fit)


def _subtract_exponential(tile: Tile, rate: float) -> None:
    """A decay from the channel's first sample, or a growth up to its last."""
    tile.levels[0].differences = differences_of(tile.values)  # a fast decay has passed for a spike
    curve = np.exp(rate * (tile.times - tile.times[0 if rate < 0 else -1]))
    _subtract_wave(tile, curve, 0 * curve, 16 * tile.levels[0].cells)
    prepare(tile)


def _subtract_cycle(tile: Tile, period: float, named: bool) -> bool:
    """Learn a cycle's shape by folding the differences, and keep the harmonics on which odd and
    even cycles agree. Unless it is `named`, a pattern of sharp steps stays in the signal."""
    samples, slots = period / tile.interval, 256
    while slots < min(8 * samples, tile.plan.slots):
        slots *= 2
    turns, d = (tile.times - tile.times[0]) / period, tile.levels[0].differences
    steps, limit = steps_of(tile)[1:] / tile.interval, usual_limit(d)
    # Only whole cycles are folded, or some slots would count once more than the rest.
    end = tile.times[0] + (int(turns[-1]) + (turns[-1] < 2)) * period
    used = (steps - 1 <= max(0.5, samples / 16)) & (tile.times[1:] <= end)
    moves = (d[1:] / np.maximum(steps, 1))[used]
    slot = np.floor((turns[:-1] + np.diff(turns) % 2 / 2)[used] * slots + 0.5).astype(int) % (
        2 * slots
    )
    weights = limit / np.maximum(np.abs(moves), limit)
    totals, weighed, counts = (
        np.bincount(slot, w, 2 * slots) for w in (weights * moves, weights, None)
    )
    # A lone wild difference must not set the mean of its slot.
    even, odd = np.fft.rfft((totals / (weighed + 0.05) * counts).reshape(2, slots))

    top, harmonics = min(int(samples / 2 + 0.01) + 1, slots // 2), np.zeros_like(even)
    for octave in range(max(top - 1, 0).bit_length()):
        band = slice(2**octave, min(2 << octave, top))
        power = np.sum(abs(even[band]) ** 2 + abs(odd[band]) ** 2)
        if 2 * np.vdot(odd[band], even[band]).real > c.AGREEMENT * power:
            harmonics[band] = even[band] + odd[band]
    if not harmonics.any():
        return False
    number = np.clip(np.arange(len(harmonics)), 1, top - 1)
    harmonics *= np.where(2 * number > samples - 0.01, 0.5, 1)
    wave, slope = np.fft.irfft([harmonics / (2j * np.sin(np.pi * number / samples)), harmonics])
    steep = (
        samples / slots / np.sum((slope**2 / (slope @ slope)) ** 2)
    )  # how many samples the rise takes
    if not named and steep < max(samples / c.STEEP_SHARE, min(samples / 5, 4)):
        return False
    wave, slope = (
        np.interp(turns * slots, np.arange(slots), w / w.std(), period=slots) for w in (wave, slope)
    )
    # An edge at the very end has passed for a spike, so the fit leaves a margin there.
    _subtract_wave(tile, wave, slope, _gain_reach(tile, period), c.BURST)
    return True
