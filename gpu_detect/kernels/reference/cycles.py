"""Learn the cycles of a tile, and subtract them and the terms that the plan names."""

import numpy as np

from gpu_detect.kernels import constants as c
from gpu_detect.kernels.records import CYCLE, EXPONENTIAL, MOST_PERIODS, SINE
from gpu_detect.kernels.reference.gaps import steps_of
from gpu_detect.kernels.reference.periods import find_period, usual_limit
from gpu_detect.kernels.reference.samples import build_pyramid, differences_of, prepare
from gpu_detect.kernels.reference.tile import Tile
from gpu_detect.kernels.reference.waves import Wave, is_wandering, subtract


def remove_cycles(tile: Tile) -> list[float]:
    """Returns the periods of the cycles that were not named.

    Every wave is first subtracted as a steady one. A wave that wandered at once would take in its
    neighbours in period, except at the ends.
    """
    waves, periods, changed = _remove_terms(tile), list[float](), False
    while True:
        period = find_period(tile) if len(periods) < MOST_PERIODS else None
        steady = [wave for wave in waves if not wave.wanders]
        is_new = period and all(abs(w.value / period - 1) * c.SLOWEST_BEAT > 1 for w in steady)
        # Loudness that comes and goes by the day is no pattern of steps to report.
        if period and is_new and (new := _learn_cycle(tile, period, named=tile.plan.spread)):
            subtract(tile, new, c.SWEEPS)
            waves.append(new)
            periods.append(period)
        else:
            for wave in waves if changed and len(waves) > 1 else ():
                subtract(tile, wave)  # again, now that the others are out of the way
            for wave in steady:
                if is_wandering(tile, wave):
                    wave.wanders = True
                    subtract(tile, wave, c.SWEEPS)
            if not any(wave.wanders for wave in steady):
                break
        changed = True
        build_pyramid(tile)
    if changed:
        prepare(tile)  # a cycle may have hidden spikes
    return periods


def _remove_terms(tile: Tile) -> list[Wave]:
    """Returns those that repeat."""
    plan, waves = tile.plan, []
    for sweep in range(c.SWEEPS if plan.terms else 0):
        for kind, value in zip(plan.term_kind[: plan.terms], plan.term_value, strict=False):
            if kind == EXPONENTIAL:
                _remove_exponential(tile, value)
            elif wave := _sine(tile, value) if kind == SINE else _learn_cycle(tile, value, True):
                subtract(tile, wave)
                waves += [] if sweep else [wave]
        prepare(tile)
    return waves


def _remove_exponential(tile: Tile, rate: float) -> None:
    """A decay from the channel's first sample, or a growth up to its last."""
    tile.levels[0].differences = differences_of(tile.values)  # a fast decay has passed for a spike
    curve = np.exp(rate * (tile.times - tile.times[0 if rate < 0 else -1]))
    subtract(tile, Wave(EXPONENTIAL, rate, curve, 0 * curve))
    prepare(tile)


def _sine(tile: Tile, period: float) -> Wave:
    angles = 2 * np.pi * (tile.times - tile.times[0]) / period
    return Wave(SINE, period, np.cos(angles), np.sin(angles))


def _learn_cycle(tile: Tile, period: float, named: bool) -> Wave | None:
    """Unless it is `named`, a pattern of sharp steps stays in the signal."""
    turns = (tile.times - tile.times[0]) / period
    cycles = int(turns[-1])
    if (
        not named
        and cycles > 4 * c.TRIAL_CYCLES
        and 0 < _fold(tile, period, c.TRIAL_CYCLES)[1] < 0.5
    ):
        return None
    tables, rise = _fold(tile, period, cycles + (cycles < 2))
    if not rise or (not named and rise < 1):
        return None
    wave, slope = (
        np.interp(turns, np.arange(len(w)) / len(w), w / w.std(), period=1) for w in tables
    )
    return Wave(CYCLE, period, wave, slope)


def _fold(tile: Tile, period: float, cycles: int) -> tuple[list[np.ndarray], float]:
    """Fold the differences of so many cycles, and keep the harmonics on which odd and even ones
    agree. Only whole cycles are folded, or some slots would count once more than the rest.

    Returns the wave and its slope, and the time that its rises take over the least for a smooth
    cycle. That is zero if there is no wave.
    """
    samples, slots = period / tile.interval, 256
    while slots < min(8 * samples, tile.plan.slots):
        slots *= 2
    turns, d = (tile.times - tile.times[0]) / period, tile.levels[0].differences
    end = tile.times[0] + cycles * period
    steps, limit = steps_of(tile)[1:] / tile.interval, usual_limit(d[tile.times <= end])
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
        return [], 0
    number = np.clip(np.arange(len(harmonics)), 1, top - 1)
    harmonics *= np.where(2 * number > samples - 0.01, 0.5, 1)
    wave, slope = np.fft.irfft([harmonics / (2j * np.sin(np.pi * number / samples)), harmonics])
    rise_time = samples / slots / np.sum((slope**2 / (slope @ slope)) ** 2)
    return [wave, slope], rise_time / max(samples / c.STEEP_SHARE, min(samples / 5, 4))
