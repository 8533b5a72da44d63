"""A single-window step detector."""

from typing import Any

import numpy as np

from gpu_detect.detection.events import EVENT
from gpu_detect.settings import Settings

WIDEST_DEFAULT = 4096


def find(
    backend: Any, samples: Any, ticks: np.ndarray | None, settings: Settings, length: int
) -> tuple[np.ndarray, np.ndarray]:
    """The events of each row, indexed from the row's start, and its count of present samples."""
    rows = []
    for channel, row in enumerate(np.asarray(samples, float)):
        at = np.flatnonzero(np.isfinite(row))
        half = min(32, len(at) // 6)
        if half < 2:
            continue
        total = np.cumsum(np.r_[0, row[at] - row[at[0]]])
        size = (total[2 * half :] - 2 * total[half:-half] + total[: -2 * half]) / half
        size -= np.median(size)
        z = np.abs(size) / (1.48 * np.median(np.abs(size)) + 1e-12)
        for i in np.flatnonzero(z > 6):
            if i == max(0, i - half) + np.argmax(z[max(0, i - half) : i + half]):
                index = at[i + half]
                rows.append((channel, index, 0, size[i], z[i], 2 * half, index, index, np.nan, 0))
    return np.array(rows, EVENT), np.isfinite(samples).sum(axis=1)
