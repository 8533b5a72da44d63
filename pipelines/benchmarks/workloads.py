"""The data that speeds are measured on: white noise with steps, in memory or as a Zarr archive."""

import os
import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import zarr

from pipelines.studies import cases

STEP_EVERY = 50_000
STEP_SIZE = 3  # in noise deviations
TOLERANCE = 50
CHUNK = 1 << 18  # samples
COUNTS_PER_DEVIATION = 100  # of integer samples


def stepped_noise(channels: int, length: int, every: int = STEP_EVERY) -> np.ndarray:
    return Workload(channels, length, every).samples()


@dataclass(frozen=True)
class Workload:
    channels: int
    length: int
    every: int = STEP_EVERY
    missing: float = 0.0
    dtype: str = "float32"
    time_first: bool = False

    @property
    def size(self) -> int:
        return self.channels * self.length

    def steps(self, channel: int) -> np.ndarray:
        """Where channels are shorter than `every`, only some have a step, in their middle."""
        if self.length > self.every:
            return np.arange(self.every, self.length, self.every)
        return np.array([] if channel % (self.every // self.length) else [self.length // 2], int)

    def samples(self) -> np.ndarray:
        """Shaped (channels, length)."""
        rng = np.random.default_rng(0)
        signal = rng.standard_normal((self.channels, self.length), np.float32)
        for channel, row in enumerate(signal):
            edges = [*self.steps(channel), self.length]
            for up, down in zip(edges[::2], edges[1::2], strict=False):
                row[up:down] += STEP_SIZE
            if self.missing:
                row[rng.random(self.length) < self.missing] = np.nan
        if np.dtype(self.dtype).kind == "i":
            signal = np.rint(COUNTS_PER_DEVIATION * signal)
        return signal.astype(self.dtype, copy=False)

    def write(self, path: Path, **layout: object) -> Path:
        """By default in zstd. Time-first chunks hold every channel, as a recorder writes them."""
        signal, names = self.samples(), ("channel", "time")
        chunks = min(self.channels, max(1, CHUNK // self.length)), min(self.length, CHUNK)
        if self.time_first:
            signal, names = signal.T, names[::-1]
            chunks = max(1, CHUNK // self.channels), self.channels
        layout = {"chunks": chunks, "compressors": zarr.codecs.ZstdCodec(), **layout}
        zarr.create_array(path, data=signal, dimension_names=names, **layout)
        return path

    def write_repeating(self, path: Path) -> Path:
        """As `write`, for long channels, but every chunk is a hard link to the first channel's."""
        replace(self, channels=1).write(path)
        zarr.open_array(path).resize((self.channels, self.length))
        for channel in range(1, self.channels):
            shutil.copytree(path / "c/0", path / f"c/{channel}", copy_function=os.link)
        return path

    def f1(self, events: pd.DataFrame) -> float:
        found = {name: group.to_numpy() for name, group in events.groupby("channel")["index"]}
        hits = sum(
            cases.match(index, cases.Case(np.empty(0), self.steps(channel), tolerance=TOLERANCE))
            for channel, index in found.items()
        )
        return cases.f1(hits, len(events), sum(len(self.steps(c)) for c in range(self.channels)))
