"""Share a process's memory limit among its threads."""

import math
import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from gpu_detect.archive import words
from gpu_detect.detection.tiles import Grid
from gpu_detect.errors import InputError
from gpu_detect.sources.source import Source

# Python and the libraries, before any sample is read.
PROGRAM = 400 * 10**6
DEFAULT_PER_THREAD = 250 * 10**6
# Of a limit too low to cover PROGRAM, this share still goes to samples.
LEAST_SHARE = 0.25
# What is resident of the core's scratch memory, for a tile with gaps, and cycles or a crowd.
DETECTOR_BYTES_PER_SAMPLE = 64
# PROGRAM has room for this much of that, which lets a low limit still run one thread.
DETECTOR_IN_PROGRAM = 16 * 10**6
# One channel's tile, the reads that overlap its ends, and their copies.
TILES_HELD = 4
# A chunk being decoded is held both as stored and as samples.
COPIES_OF_A_CHUNK = 2
# A remote store fetches this many chunks at once, however many a read covers.
CONCURRENT_CHUNKS = 10


class Budget(NamedTuple):
    threads: int  # how many may scan at once
    samples: int  # how many each may hold
    chunks: int | None  # how many one read may cover, if that needs a limit


def share_memory(
    source: Source, grid: Grid, limit: int | None, threads: int, ceiling: int | None = None
) -> Budget:
    """Fit up to `threads` in `limit` bytes. Without a limit, stay well under `ceiling`."""
    machine = _machine_memory()
    ceiling = min(ceiling or machine, machine)
    tile = longest_tile(grid)
    detector = DETECTOR_BYTES_PER_SAMPLE * tile
    chunk = math.prod(source.chunks) * source.itemsize
    decoding = COPIES_OF_A_CHUNK * chunk
    least = detector + decoding + TILES_HELD * tile * source.itemsize
    if limit is None:
        # Large chunks get room to be held whole, as well as decoded.
        wanted = PROGRAM + threads * max(DEFAULT_PER_THREAD, least + 2 * chunk)
        limit = min(wanted, ceiling * 2 // 3)
    limit = min(limit, ceiling)
    room = max(limit - PROGRAM, int(limit * LEAST_SHARE))
    covered = min(detector, DETECTOR_IN_PROGRAM)
    room += covered
    if room < least:
        needed = min(least - covered + PROGRAM, (least - covered) / LEAST_SHARE)
        fix = "Raise --memory" if needed <= ceiling else "That is more than this machine has"
        raise InputError(
            f"chunks of {words.size(chunk)} and tiles of {tile:,} samples need a memory limit of "
            f"{words.size(needed * 1.01)}, and the limit is {words.size(limit)}. "
            f"{fix}, or store the data in smaller chunks"
        )
    threads = max(1, min(threads, room // (least + chunk)))
    share = room // threads
    chunks = min(CONCURRENT_CHUNKS, 1 + (share - least) // 4 // decoding)
    samples = (share - detector - chunks * decoding) // source.itemsize
    return Budget(threads, samples, chunks if chunks < CONCURRENT_CHUNKS else None)


def longest_tile(grid: Grid) -> int:
    """The most samples of a channel that one tile reads."""
    last = grid.tile(grid.count - 1)
    return min(grid.length, max(grid.step + 2 * grid.margin, last.read_stop - last.read_start))


def _machine_memory() -> int:
    sizes = []
    with suppress(AttributeError, ValueError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):  # a container's own limit, if it has one
            sizes.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(sizes, default=16 * 10**9)
