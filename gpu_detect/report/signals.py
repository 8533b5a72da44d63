"""A result's channels, read from its input on demand, and kept so that zooming is quick."""

import math
import time
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpu_detect.sources.angles import unwrap
from gpu_detect.sources.source import Source

# A block of one channel is whole chunks. Reading it decodes about this many values of all channels.
DECODED, LONGEST_BLOCK = 1 << 22, 1 << 20
# A channel is summed up in bins of 256 samples, or up to 4,096 if it would take too many bins.
FINEST_BINS, MOST_BINS = (256, 4096), 1 << 20
KEPT_BYTES = 1 << 27  # of samples, and as much again of bins


class Bins(NamedTuple):
    first: np.ndarray  # the index of each bin's first sample
    low: np.ndarray  # NaN where the whole bin is missing
    high: np.ndarray
    total: np.ndarray
    present: np.ndarray

    @classmethod
    def of(cls, samples: np.ndarray, start: int, width: int) -> "Bins":
        present = ~np.isnan(samples)
        bins = cls(np.empty(0), samples, samples, np.where(present, samples, 0), present)
        starts = np.arange(-(start % width), len(samples), width).clip(0)
        return bins.merged(starts, start + starts)

    def merged(self, starts: np.ndarray, first: np.ndarray) -> "Bins":
        low, high = np.fmin.reduceat(self.low, starts), np.fmax.reduceat(self.high, starts)
        with np.errstate(over="ignore", invalid="ignore"):
            total = np.add.reduceat(self.total, starts, dtype=float)
        return Bins(first, low, high, total, np.add.reduceat(self.present, starts, dtype=np.int64))


class Overview(NamedTuple):
    bins: Bins
    width: int  # of a bin
    done: float  # the share of the range that has been read so far


class Signals:
    """Indices are those of the stored array. `unread` names each channel's first failed read."""

    def __init__(self, source: Source, numbers: np.ndarray, samples: range) -> None:
        self.source, self.numbers, self.unread = source, numbers, dict[int, str]()
        self.start, self.stop = samples.start, samples.stop
        length, self.chunk = len(samples), source.chunks[-1]
        chunks = min(DECODED // math.prod(source.chunks), LONGEST_BLOCK // self.chunk)
        self.step = self.chunk * max(1, chunks)
        self.finest = int(np.clip(length // MOST_BINS, *FINEST_BINS))
        # Each cache holds more than one answer takes, or asking again would never get further.
        block = min(self.step, length)
        self._samples = lru_cache(max(3, KEPT_BYTES // (source.itemsize * block)))(self._read)
        block_of_bins = 40 * (block // self.finest) + 1000  # bytes
        self._bins = lru_cache(max(length // block + 3, KEPT_BYTES // block_of_bins))(self._sum_up)

    def units(self, channel: int) -> str | None:
        return self.source.units(int(self.numbers[channel]))

    def read(self, channel: int, start: int, stop: int) -> np.ndarray:
        """With NaN for whatever is missing, infinite or unreadable."""
        return np.concatenate([samples for _, samples in self._pieces(channel, start, stop)])

    def overview(self, channel: int, samples: range, pixels: int, seconds: float) -> Overview:
        """As much as can be read in `seconds`. Asking again carries on from there."""
        start, stop, deadline = samples.start, samples.stop, time.monotonic() + seconds
        width = -(-len(samples) // pixels)
        if width < self.finest:
            parts = (Bins.of(part, at, width) for at, part in self._pieces(channel, start, stop))
        else:
            parts = (self._bins(channel, block) for block in self._blocks(start, stop))
        read, cache = [], self._samples.cache_info
        misses = cache().misses
        for part in parts:
            read.append(part)
            if time.monotonic() > deadline and cache().misses > misses:
                break
        fine = Bins(*map(np.concatenate, zip(*read, strict=True)))
        inside = slice(max(fine.first.searchsorted(start, "right") - 1, 0), None)
        fine = Bins(*(part[: fine.first.searchsorted(stop)][inside] for part in fine))
        # The edges stay put as the view pans, or the line would shimmer.
        starts = np.flatnonzero(np.diff(fine.first // width, prepend=-1))
        done = len(read) / len(self._blocks(start, stop))
        return Overview(fine.merged(starts, fine.first[starts]), width, done)

    def _blocks(self, start: int, stop: int) -> range:
        return range(start // self.step, -(-stop // self.step))

    def _first(self, block: int) -> int:
        return max(block * self.step, self.start)

    def _pieces(self, channel: int, start: int, stop: int) -> Iterator[tuple[int, np.ndarray]]:
        for block in self._blocks(start, stop):
            first = self._first(block)
            at = max(first, start)
            yield at, self._samples(channel, block)[at - first : stop - first]

    def _sum_up(self, channel: int, block: int) -> Bins:
        return Bins.of(self._samples(channel, block), self._first(block), self.finest)

    def _read(self, channel: int, block: int) -> np.ndarray:
        stop = min((block + 1) * self.step, self.stop)
        samples = self._salvage(channel, self._first(block), stop)
        (circle,) = self.source.circles(self.numbers[[channel]])
        return unwrap(samples, circle) if circle else samples

    def _salvage(self, channel: int, start: int, stop: int) -> np.ndarray:
        """A failed read is halved until the damaged chunk is alone."""
        shape = self.source.channel_shape
        place = np.unravel_index(self.numbers[channel], shape or (1,))[: len(shape)]
        box = tuple(slice(int(at), int(at) + 1) for at in place)
        try:
            samples = self.source.read(box, start - self.start, stop - self.start)[0]
            floats = np.result_type(samples, np.float32)
            return np.where(np.isfinite(samples), samples.astype(floats, copy=False), np.nan)
        except MemoryError:
            raise
        except Exception as error:  # each codec and file system has its own for damaged data
            middle = (start // self.chunk + (stop - 1) // self.chunk + 1) // 2 * self.chunk
            if not start < middle < stop:
                problem = f"samples {start:,} to {stop - 1:,} could not be read"
                self.unread.setdefault(channel, f"{problem} ({type(error).__name__})")
                return np.full(stop - start, np.nan, np.float32)
        halves = [(start, middle), (middle, stop)]
        return np.concatenate([self._salvage(channel, *half) for half in halves])
