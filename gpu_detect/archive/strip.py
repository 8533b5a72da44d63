"""Slide along a strip of channels, so that each of its chunks is decoded once.

A strip is read in slabs that end on chunk edges, and each run of tiles is cut from the slabs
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
from itertools import groupby
from typing import NamedTuple

import numpy as np

from gpu_detect.archive import boxes
from gpu_detect.archive.memory import Budget
from gpu_detect.archive.reader import Reader, Unreadable
from gpu_detect.detection.tiles import Tile
from gpu_detect.sources.signals import by_rows
from gpu_detect.sources.source import Box, Source, shape_of

# Enough samples to make the fixed cost of a read negligible.
SLAB_SAMPLES = 1 << 22
# Listing more chunks than this along time, if they are tiny, would outweigh their samples.
SLAB_CHUNKS = 1 << 14
# Ticks are float64, and are held for each tile and again for the whole run.
BYTES_PER_TICK = 16


class Layout(NamedTuple):
    shape: boxes.Shape  # of a strip
    slab: int  # samples of each channel in one read
    rows: int  # channels in one call of the detector
    on_disk: bool
    run: int  # tiles in one call, where the strip has too few channels to fill it
    timed_run: int  # the same, where the samples have ticks
    in_place: bool  # a slab fills a call, so runs end with it, and need no copy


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
    run = 1 if on_disk else max(1, min(rows // width, (room // width - 3 * depth) // span))
    spare = max(0, room - width * run * span)
    slab = room // (2 * width) if on_disk else min(SLAB_SAMPLES, spare // 3) // width
    slab = max(1, min(slab // depth, SLAB_CHUNKS)) * depth
    for_ticks = (spare - 3 * width * slab) * source.itemsize
    timed_run = max(1, min(run, for_ticks // (BYTES_PER_TICK * span)))
    return Layout(shape, slab, rows, on_disk, run, timed_run, 2 * width * slab >= batch)


def batches(
    reader: Reader, box: Box, tiles: list[Tile], layout: Layout
) -> Iterator[tuple[list[Tile], slice, np.ndarray, np.ndarray | None]]:
    """Each run of tiles with its samples and ticks, for one slice of channels after another."""
    offset, width = reader.source.stored_index(0), boxes.width(box)
    slabs: deque[tuple[int, np.ndarray | _Spilled]] = deque()
    reached, end = tiles[0].read_start, tiles[-1].read_stop
    with ExitStack() as stack:
        file = stack.enter_context(tempfile.TemporaryFile()) if layout.on_disk else None

        def load(start: int, stop: int) -> np.ndarray | _Spilled:
            samples = by_rows(reader.read(box, start, stop))
            return _Spilled(file, samples) if file else samples

        for run, ticks in _runs(reader, box, tiles, layout):
            first, last = run[0].read_start, run[-1].read_stop
            while slabs and slabs[0][0] + slabs[0][1].shape[1] <= first:
                slabs.popleft()
            reached = max(reached, first)  # past any tiles whose times are unreadable
            while reached < last:
                edge = reached + layout.slab - (reached + offset) % layout.slab
                stop = end if end - reached <= layout.slab else edge
                slabs.append((reached, load(reached, stop)))
                reached = stop
            for row in range(0, width, layout.rows):
                rows = slice(row, min(width, row + layout.rows))
                pieces = [slab[rows][:, max(0, first - at) : last - at] for at, slab in slabs]
                samples = pieces[0] if len(pieces) == 1 else np.concatenate(pieces, 1)
                yield run, rows, samples, ticks
                del pieces, samples  # they would keep dropped slabs alive during the next read


def _runs(
    reader: Reader, box: Box, tiles: list[Tile], layout: Layout
) -> Iterator[tuple[list[Tile], np.ndarray | None]]:
    """Consecutive tiles for one call, and their ticks. A tile with unreadable times is in none."""
    offset = reader.source.stored_index(0)

    def slabs_under(tile: Tile) -> list[int]:
        ends = (tile.read_start, tile.read_stop - 1) if layout.in_place else ()
        return [(sample + offset) // layout.slab for sample in ends]

    for _, group in groupby(tiles, slabs_under):
        run: dict[Tile, np.ndarray | None] = {}
        most = layout.run
        for tile in group:
            try:
                run[tile] = reader.ticks(box, tile)
            except Unreadable:
                most = 0
            else:
                most = most if run[tile] is None else layout.timed_run
            if len(run) >= most:
                if run:
                    yield list(run), _joined_ticks(run)
                run, most = {}, layout.run
        if run:
            yield list(run), _joined_ticks(run)


def _joined_ticks(run: dict[Tile, np.ndarray | None]) -> np.ndarray | None:
    if all(ticks is None for ticks in run.values()):
        return None
    first, last = min(tile.read_start for tile in run), max(tile.read_stop for tile in run)
    steps = np.ones(last - first)
    for tile, ticks in run.items():
        if ticks is not None:
            steps[tile.read_start + 1 - first : tile.read_stop - first] = np.diff(ticks)
    return steps.cumsum(out=steps)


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
