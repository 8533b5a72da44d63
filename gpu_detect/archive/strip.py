"""Slide along a strip of channels, so that each of its chunks is decoded once.

A strip is read in slabs that end on chunk edges, and each tile is put together from the slabs
under it. When chunks span more channels than fit in memory over the length of a tile, as in
time-first archives, the slabs wait in a temporary file.
"""

import math
import shutil
import tempfile
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack
from io import BufferedRandom
from typing import NamedTuple

import numpy as np

from gpu_detect.archive import boxes
from gpu_detect.archive.memory import Budget
from gpu_detect.archive.reader import Reader, Unreadable
from gpu_detect.archive.source import Box, Source, shape_of
from gpu_detect.detection.signals import by_rows
from gpu_detect.detection.tiles import Tile

# Enough samples to make the fixed cost of a read negligible.
SLAB_SAMPLES = 1 << 22
# Listing more chunks than this along time, if they are tiny, would outweigh their samples.
SLAB_CHUNKS = 1 << 14


class Layout(NamedTuple):
    shape: boxes.Shape  # of a strip
    slab: int  # samples of each channel in one read
    rows: int  # channels in one call of the detector
    on_disk: bool


def lay_out(source: Source, box: Box, tiles: list[Tile], budget: Budget, batch: int) -> Layout:
    """How to scan these tiles of `box` within the budget, about `batch` samples at a time."""
    extent, chunks = shape_of(box), source.chunks[:-1]
    length = tiles[-1].read_stop - tiles[0].read_start
    span = max(tile.read_stop - tile.read_start for tile in tiles)
    rows = max(1, min(batch, budget.samples // 4) // span)
    room = budget.samples - rows * span
    depth = max(1, min(source.chunks[-1], length, (room - span) // 3))
    # A slab may overhang each end of the tile, and is copied as it is read.
    in_memory = max(1, room // (min(span + 2 * depth, length) + depth))
    in_chunk = math.prod(map(min, chunks, extent))
    most, on_disk = min(in_memory, max(in_chunk, rows, SLAB_SAMPLES // length)), False
    if in_chunk > in_memory:
        free = shutil.disk_usage(tempfile.gettempdir()).free // (2 * budget.threads)
        spilled = min(in_chunk, room // (2 * depth), free // (length * source.itemsize))
        if spilled > in_memory:
            most, on_disk = spilled, True
    shape = boxes.fitting_shape(extent, chunks, most)
    width = math.prod(shape)
    slab = (
        room // (2 * width) if on_disk else min(SLAB_SAMPLES, (room - width * span) // 3) // width
    )
    return Layout(shape, max(1, min(slab // depth, SLAB_CHUNKS)) * depth, rows, on_disk)


def batches(
    reader: Reader, box: Box, tiles: list[Tile], layout: Layout
) -> Iterator[tuple[Tile, slice, np.ndarray, np.ndarray | None]]:
    """Each tile's samples and ticks, for one slice of the strip's channels after another."""
    offset, width = reader.source.stored_index(0), boxes.width(box)
    slabs: deque[tuple[int, np.ndarray | _Spilled]] = deque()
    reached, end = tiles[0].read_start, tiles[-1].read_stop
    with ExitStack() as stack:
        file = stack.enter_context(tempfile.TemporaryFile()) if layout.on_disk else None

        def load(start: int, stop: int) -> np.ndarray | _Spilled:
            samples = by_rows(reader.read(box, start, stop))
            return _Spilled(file, samples) if file else samples

        for tile in tiles:
            while slabs and slabs[0][0] + slabs[0][1].shape[1] <= tile.read_start:
                slabs.popleft()
            while reached < tile.read_stop:
                edge = reached + layout.slab - (reached + offset) % layout.slab
                stop = end if end - reached <= layout.slab else edge
                slabs.append((reached, load(reached, stop)))
                reached = stop
            try:
                ticks = reader.ticks(box, tile)
            except Unreadable:
                continue
            for first in range(0, width, layout.rows):
                rows = slice(first, min(width, first + layout.rows))
                pieces = [
                    slab[rows][:, max(0, tile.read_start - start) : tile.read_stop - start]
                    for start, slab in slabs
                ]
                samples = pieces[0] if len(pieces) == 1 else np.concatenate(pieces, 1)
                yield tile, rows, samples, ticks
                del pieces, samples  # they would keep dropped slabs alive during the next read


class _Spilled:
    """A slab appended to a file, from which rows can be sliced."""

    def __init__(self, file: BufferedRandom, samples: np.ndarray) -> None:
        self.file, self.shape, self.dtype = file, samples.shape, samples.dtype
        self.offset = file.seek(0, 2)
        file.write(np.ascontiguousarray(samples).view(np.uint8).data)

    def __getitem__(self, rows: slice) -> np.ndarray:
        samples = np.empty((rows.stop - rows.start, self.shape[1]), self.dtype)
        self.file.seek(self.offset + rows.start * samples[0].nbytes)
        self.file.readinto(samples.view(np.uint8).data)
        return samples
