"""Subtract a cycle or a decay. Each is a wave and its slope, whose gains are fitted."""

import math
from dataclasses import dataclass

import numpy as np

from gpu_detect.kernels import constants as c
from gpu_detect.kernels.records import CELL, CYCLE, EXPONENTIAL
from gpu_detect.kernels.reference.gaps import steps_of
from gpu_detect.kernels.reference.periods import usual_limit
from gpu_detect.kernels.reference.samples import differences_of
from gpu_detect.kernels.reference.tile import Tile, by_cell


@dataclass
class Wave:
    kind: int
    value: float  # its period, or its rate
    shape: np.ndarray  # at each position
    slope: np.ndarray  # a little of this shifts it in time
    wanders: bool = False  # or else each gain is one line over the whole tile


def subtract(tile: Tile, wave: Wave, sweeps: int = 1) -> None:
    """Fit a line to each gain around each knot, and subtract the fit."""
    level, tile.has_baseline = tile.levels[0], True
    reach = _wander_reach(tile, wave) if wave.wanders else 4 * level.cells
    spacing = max(reach // 4, 1)
    knots = spacing * np.arange(-(-level.cells // spacing) + 1)
    for _ in range(sweeps):
        sums, gains = _cell_sums(tile, wave), []
        for knot in knots.tolist():
            cells = np.arange(max(knot - reach, 0), min(knot + reach, level.cells))
            apart = cells + 0.5 - knot
            near, x = sums[:, cells] * (1 - np.abs(apart) / reach), apart / min(reach, level.cells)
            # These weights take out the line's tilt, which would bias a fit that is one-sided.
            energy = near[0] + near[2]
            tilt = (energy @ x) / (energy @ (x**2 + 1e-3) + 1e-30) * (wave.kind != EXPONENTIAL)
            uu, uv, vv, ud, vd = near @ (1 - tilt * x)
            ridge = 1e-4 * (uu + vv) + 1e-9
            gains.append(np.linalg.solve([[uu + ridge, uv], [uv, vv + ridge]], [ud, vd]))
        on_shape, on_slope = (
            np.interp(np.arange(tile.count), knots * CELL, g) for g in np.transpose(gains)
        )
        fit = on_shape * wave.shape + on_slope * wave.slope
        tile.values = tile.values - fit
        level.differences -= differences_of(fit)


def is_wandering(tile: Tile, wave: Wave) -> bool:
    """Whether what is left of a wave keeps its phase from block to block."""
    width = max(_wander_reach(tile, wave) // 4, 1)
    if (blocks := tile.levels[0].cells // width - 1) < c.NEAR:
        return False
    uu, _, vv, ud, vd = _cell_sums(tile, wave)
    left = ud / math.sqrt(uu.sum() + 1e-30) + 1j * vd / math.sqrt(vv.sum() + 1e-30)
    halves = left[: (blocks + 1) * width].reshape(-1, width).sum(axis=1)
    phasors = halves[:-1] + halves[1:]
    alike = np.vdot(phasors[:-2], phasors[2:]).real
    return alike * math.sqrt(blocks) > c.WANDERS * np.vdot(phasors, phasors).real


def _wander_reach(tile: Tile, wave: Wave) -> int:
    """In cells, each way."""
    positions = np.clip(c.GAIN_CYCLES * wave.value / tile.interval, c.CHUNK, 16 * tile.count)
    return int(positions / CELL)


def _cell_sums(tile: Tile, wave: Wave) -> np.ndarray:
    """Each cell's normal equations, on the differences u of the shape, v of the slope, and d."""
    u, v, d = differences_of(wave.shape), differences_of(wave.slope), tile.levels[0].differences
    # An edge at the very end has passed for a spike, and the last sample's noise acts as a step.
    time = 1 / abs(wave.value) if wave.kind == EXPONENTIAL else wave.value / 2
    margin, fade = c.BURST * (wave.kind == CYCLE), np.clip(time / tile.interval, 1, tile.count / 4)
    # Noise that is clipped acts as steps, of which a slow wave takes in much.
    limit = usual_limit(d) * (1.5 if fade > c.NEAR * CELL else 1)
    # No fit is perfect, and what it leaves of a noiseless cycle is no change.
    tile.rounding = max(tile.rounding, 10 * c.FLOAT32_LOSS * limit)
    inside = np.minimum(np.arange(tile.count), np.arange(tile.count, 0, -1)) - margin
    weights = np.clip(inside / fade, 0, 1) * limit / np.maximum(np.abs(d), limit)
    weights /= np.maximum(steps_of(tile) / tile.interval, 0.25)  # or a gap would outweigh the rest
    return np.array(
        [by_cell(weights * term).sum(axis=1) for term in (u * u, u * v, v * v, u * d, v * d)]
    )
