"""The sweep on a GPU. Summaries and candidates come back, and samples only when wanted."""

from typing import Any, NamedTuple

import numpy as np

from gpu_detect.kernels import contract as c
from gpu_detect.kernels.contract import BLOCK, CELL, Bank, Sweep, Units
from gpu_detect.kernels.cuda import foresight
from gpu_detect.kernels.cuda.device import download, send, working_on
from gpu_detect.kernels.cuda.launch import SPIKE_CELLS, blocks_for, launch
from gpu_detect.kernels.cuda.rows import address, device_rows, without_long_doubles
from gpu_detect.kernels.scratch import scratch

# The first guess at the room that candidates need. Ordinary signals use a small share of it.
SAMPLES_PER_CANDIDATE = 32


class Signal(NamedTuple):
    """The cleaned signal on the device: the present samples as stored, and what replaces some."""

    rows: Any
    count: Any
    scale: Any
    spikes: Any  # uint32 (channels, blocks): one bit a position
    replacements: Any  # float64 (channels, blocks * BLOCK), touched only at the spikes

    def grid(self, cells: int = 1) -> int:
        """The thread blocks in a pass over all samples, if each takes this many cells."""
        return len(self.rows) * -(-self.rows.shape[1] // (cells * CELL))

    def launch(self, kernel: str, blocks: int, *arguments: Any) -> None:
        shared = *address(self.rows), self.spikes.shape[1], *self[1:]
        launch(kernel, self.rows.dtype, blocks, *shared, *arguments)


def sweep(samples: Any, units: Units, bank: Bank) -> Sweep:
    import cupy

    samples, units = without_long_doubles(samples, units)
    with working_on(samples):
        signal, count, gaps = _clean(device_rows(samples, units.origin), units.scale)
        shape = signal.spikes.shape
        means, roughness = cupy.empty(shape, np.float64), cupy.empty(shape, np.float32)
        candidates = _nominate(signal, bank, means, roughness)
        means, roughness = download("means", means), download("roughness", roughness)
    cleaned = scratch("cleaned", signal.replacements.shape, np.float64)
    state = np.full(shape, c.ABSENT, np.uint8)

    def load() -> None:
        foresight.want_more(state, candidates, bank, roughness)
        wanted = np.flatnonzero(state == c.WANTED)
        with working_on(samples):
            gathered = cupy.empty((len(wanted), BLOCK), np.float64)
            arguments = send(wanted, np.int64), len(wanted), gathered
            signal.launch("gather", blocks_for(gathered.size), *arguments)
            values = download("gathered", gathered)
        cleaned.reshape(-1, BLOCK)[wanted] = values
        state.reshape(-1)[wanted] = c.LOADED

    return Sweep(count, gaps, means, roughness, candidates, cleaned, state, load)


def _clean(rows: Any, scale: np.ndarray) -> tuple[Signal, np.ndarray, np.ndarray]:
    """Find the spikes on the guess that nothing is missing, and again if something was."""
    import cupy

    channels, length = rows.shape
    blocks = -(-length // BLOCK)
    count = np.full(channels, length, np.int64)
    spikes = cupy.empty((channels, blocks), np.uint32)
    replacements = cupy.empty((channels, blocks * BLOCK), np.float64)
    signal = Signal(rows, send(count, np.int64), send(scale, np.float64), spikes, replacements)
    tallies = cupy.zeros((channels, -(-length // CELL), 2), np.int32)
    signal.launch("find_spikes", signal.grid(SPIKE_CELLS), tallies)
    if rows.dtype.kind != "f" or not (tallied := tallies.get()).any():
        return signal, count, np.empty(0, c.GAP)

    missing, ends = tallied[..., 0], tallied[..., 1]
    missing_before = send(missing.cumsum(axis=1) - missing, np.int64)
    gaps_before = send(ends.cumsum() - ends.ravel(), np.int64)
    packed = cupy.empty(rows.shape, rows.dtype)
    listed = cupy.empty((int(ends.sum()), 3), np.int32)
    offsets = missing_before, gaps_before
    launch(
        "drop_missing", rows.dtype, signal.grid(), *address(rows), length, *offsets, packed, listed
    )
    count -= missing.sum(axis=1)
    signal = signal._replace(rows=packed, count=send(count, np.int64))
    signal.launch("find_spikes", signal.grid(SPIKE_CELLS), tallies)
    gaps = listed.get().reshape(-1).view(c.GAP)
    # The kernel lists how many samples the channel has missed so far.
    gaps["missing"][1:] -= gaps["missing"][:-1] * (np.diff(gaps["channel"]) == 0)
    return signal, count, gaps


def _nominate(signal: Signal, bank: Bank, means: Any, roughness: Any) -> np.ndarray:
    """Fill in the block summaries, and return the candidates."""
    import cupy

    filters = [send(bank.levels, np.int32), *(send(a, np.float32) for a in bank[1:])]
    room = signal.rows.size // SAMPLES_PER_CANDIDATE + 1
    while True:
        listed, total = cupy.empty((room, 4), np.int32), cupy.zeros(1, np.uint64)
        outputs = means, roughness, listed, room, total
        signal.launch("nominate", signal.grid(), len(bank.levels), *filters, *outputs)
        found = int(total.get()[0])
        if found <= room:
            break
        room = found
    candidates = listed[:found].get().reshape(-1).view(c.CANDIDATE)
    # Thread blocks finish in any order. Sorting keeps that from reaching the results.
    place = candidates["channel"].astype(np.int64) * signal.rows.shape[1] + candidates["position"]
    return candidates[np.argsort(place * len(bank.levels) + candidates["filter"])]
