"""The sweep on a GPU. Summaries and candidates come back, and samples only when wanted."""

from typing import Any, NamedTuple

import numpy as np

from gpu_detect.kernels import contract as c
from gpu_detect.kernels.batches import in_pieces
from gpu_detect.kernels.contract import BLOCK, CELL, Bank, Sweep, Units
from gpu_detect.kernels.cuda import foresight
from gpu_detect.kernels.cuda.device import download, send, working_on
from gpu_detect.kernels.cuda.launch import blocks_for, launch
from gpu_detect.kernels.cuda.rows import address, device_rows, without_long_doubles
from gpu_detect.kernels.scratch import scratch

# The first guess at the room that candidates need. Ordinary signals use a small share of it.
SAMPLES_PER_CANDIDATE = 32
# Wanted blocks return at most this many at a time, through a buffer that `sweep` reserves, so
# that `load` cannot run out of memory.
GATHERED_BLOCKS = 1 << 15


class Signal(NamedTuple):
    """The cleaned signal on the device: the present samples as stored, and what replaces some."""

    rows: Any
    count: Any
    scale: Any
    spikes: Any  # uint32 (channels, blocks): one bit a position
    replacements: Any  # float64 (channels, blocks * BLOCK), touched only at the spikes

    @property
    def cells(self) -> int:
        """The thread blocks in a pass over all samples."""
        return len(self.rows) * -(-self.rows.shape[1] // CELL)

    def launch(self, kernel: str, blocks: int, *arguments: Any) -> None:
        shared = *address(self.rows), self.spikes.shape[1], *self[1:]
        launch(kernel, self.rows.dtype, blocks, *shared, *arguments)


def sweep(samples: Any, units: Units, bank: Bank, limits: np.ndarray | None = None) -> Sweep:
    channels, length = samples.shape
    samples, units = without_long_doubles(samples, units)
    if limits is None:
        limits = np.full((channels, len(bank.levels)), -1, np.float32)

    def sweep_piece(part: slice) -> Sweep:
        piece = samples[part]
        with working_on(piece) as stream:
            found = _sweep(piece, Units(*(u[part] for u in units)), bank, limits[part], stream)
        return found if len(piece) == channels else _evacuate(found)

    pieces = in_pieces(sweep_piece, channels, length)
    return pieces[0] if len(pieces) == 1 else _join(pieces)


def _sweep(samples: Any, units: Units, bank: Bank, limits: np.ndarray, stream: Any) -> Sweep:
    import cupy

    signal, count, gaps = _clean(device_rows(samples, units.origin), units.scale)
    shape = signal.spikes.shape
    means, roughness = cupy.empty(shape, np.float64), cupy.empty(shape, np.float32)
    candidates = _nominate(signal, bank, limits, means, roughness)
    means, roughness = download("means", means), download("roughness", roughness)
    room = min(GATHERED_BLOCKS, signal.spikes.size)
    numbers, gathered = cupy.empty(room, np.int64), cupy.empty((room, BLOCK), np.float64)
    stream.synchronize()
    cleaned = scratch("cleaned", signal.replacements.shape, np.float64)
    state = np.full(shape, c.ABSENT, np.uint8)

    def load() -> None:
        # The first call asks for samples of the noise, and later ones for those around changes.
        if not (state == c.LOADED).any():
            likely = foresight.around_candidates(candidates, bank, roughness)
        else:
            asked = np.flatnonzero(state == c.WANTED)
            likely = foresight.widened(asked, foresight.AROUND_WANTED, state.size)
        state.flat[likely[state.flat[likely] == c.ABSENT]] = c.WANTED
        wanted = np.flatnonzero(state == c.WANTED)
        with signal.rows.device, stream:
            for start in range(0, len(wanted), room):
                some = wanted[start : start + room]
                numbers[: len(some)].set(some)
                blocks = blocks_for(len(some) * BLOCK)
                signal.launch("gather", blocks, numbers, len(some), gathered)
                values = download("gathered", gathered[: len(some)])
                stream.synchronize()
                cleaned.reshape(-1, BLOCK)[some] = values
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
    signal.launch("find_spikes", signal.cells, tallies)
    if rows.dtype.kind != "f" or not (tallied := tallies.get()).any():
        return signal, count, np.empty(0, c.GAP)

    missing, ends = tallied[..., 0], tallied[..., 1]
    missing_before = send(missing.cumsum(axis=1) - missing, np.int64)
    gaps_before = send(ends.cumsum() - ends.ravel(), np.int64)
    packed = cupy.empty(rows.shape, rows.dtype)
    listed = cupy.empty((int(ends.sum()), 3), np.int32)
    offsets = missing_before, gaps_before
    launch(
        "drop_missing", rows.dtype, signal.cells, *address(rows), length, *offsets, packed, listed
    )
    count -= missing.sum(axis=1)
    signal = signal._replace(rows=packed, count=send(count, np.int64))
    signal.launch("find_spikes", signal.cells, tallies)
    gaps = listed.get().reshape(-1).view(c.GAP)
    # The kernel lists how many samples the channel has missed so far.
    gaps["missing"][1:] -= gaps["missing"][:-1] * (np.diff(gaps["channel"]) == 0)
    return signal, count, gaps


def _nominate(
    signal: Signal, bank: Bank, limits: np.ndarray, means: Any, roughness: Any
) -> np.ndarray:
    """Fill in the block summaries, and return the candidates."""
    import cupy

    filters = [send(bank.levels, np.int32), *(send(a, np.float32) for a in (*bank[1:], limits))]
    room = signal.rows.size // SAMPLES_PER_CANDIDATE + 1
    while True:
        listed, total = cupy.empty((room, 4), np.int32), cupy.zeros(1, np.uint64)
        outputs = means, roughness, listed, room, total
        signal.launch("nominate", signal.cells, len(bank.levels), *filters, *outputs)
        found = int(total.get()[0])
        if found <= room:
            break
        room = found
    candidates = listed[:found].get().reshape(-1).view(c.CANDIDATE)
    # Thread blocks finish in any order. Sorting keeps that from reaching the results.
    place = candidates["channel"].astype(np.int64) * signal.rows.shape[1] + candidates["position"]
    return candidates[np.argsort(place * len(bank.levels) + candidates["filter"])]


def _evacuate(piece: Sweep) -> Sweep:
    """Bring all of a piece to the host, so that the next can have the device's memory."""
    piece.state[:] = c.WANTED
    piece.load()
    return Sweep._make([*(np.copy(array) for array in piece[:-1]), lambda: None])  # type: ignore[call-overload]


def _join(pieces: list[Sweep]) -> Sweep:
    first = 0
    for piece in pieces:
        piece.gaps["channel"] += first
        piece.candidates["channel"] += first
        first += len(piece.state)
    arrays = [np.concatenate(column) for column in zip(*(p[:-1] for p in pieces), strict=True)]
    return Sweep._make([*arrays, lambda: None])
