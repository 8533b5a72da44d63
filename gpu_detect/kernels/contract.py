"""What every back end computes. `reference` is the exact statement of it.

`sweep` is the adaptive detector's one pass over all samples. For each channel it

1. converts samples to `Units`, and drops the missing ones. From here on a *position* counts
   present samples, and `gaps` maps positions back to indices;
2. replaces spikes and short bursts by a local median;
3. sums up each block of `BLOCK` positions as a mean and a roughness, on which wide windows run;
4. slides the narrow annihilators of a `Bank` along a pyramid of float32 differences, and keeps
   the peaks that stand out from the noise of their cell.

Differences centre the signal locally, so float32 serves whatever the offset. The kernels for
`residual` and the published rule are stated in `sliding`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

BLOCK = 32

# A sample is a spike if it lies this many noise deviations from the median around it...
SPIKE = 5.0
# ...and this many typical local jumps, which spares the first samples of a louder stretch.
SPIKE_OVER_JUMPS = 5.0
# The peak of a smooth noise is reached gradually, and to cut it would leave an edge. So a sample
# that is further off than the largest second difference near it must be off by this many jumps.
PEAK_OVER_JUMPS = 12.0
# The median of 2 * BURST + 1 samples removes bursts of up to BURST, and keeps steps.
BURST = 5
# The noise for spotting spikes comes from this many blocks, up to the sample's own. Looking
# only back lets a stream clean a sample as soon as 2 * BURST more, and its block, have come.
LOOKBACK = 9

# Each annihilator spans TAPS bins of 2**level positions, for levels below LEVELS.
TAPS = 8
LEVELS = 5
# A cell's noise is the mean, over its quarters, of the energy in the quietest part of each.
# Changes in most of the parts therefore do not hide one another.
PART = 128
QUARTER = 4 * PART
CELL = 4 * QUARTER

# Bounds in working units, which keep squares finite in float64 and float32.
LARGEST_SAMPLE = 2.0**400
LARGEST_DIFFERENCE = 2.0**50

# Whether a block's cleaned samples are on the host.
ABSENT, LOADED, WANTED = 0, 1, 2

# `missing` samples were dropped just before `position`. A run that ends the channel has no row.
GAP = np.dtype([("channel", np.int32), ("position", np.int32), ("missing", np.int32)])
# Filter number `filter` of the bank peaks at `value`, with its centre just before `position`.
CANDIDATE = np.dtype(
    [("channel", np.int32), ("position", np.int32), ("filter", np.int32), ("value", np.float32)]
)


class Units(NamedTuple):
    """Per channel, working value = (sample - origin) * scale, with no rounding to speak of."""

    origin: np.ndarray  # of the samples' own type for 64-bit integers; otherwise zero, and unused
    scale: np.ndarray  # float64, a power of two


class Bank(NamedTuple):
    """Narrow annihilators, sorted by level. There may be none."""

    levels: np.ndarray  # int32
    taps: np.ndarray  # float32 (filters, TAPS - 1), applied to differences of bin means
    thresholds: np.ndarray  # float32, in units of the cell's noise


class Sweep(NamedTuple):
    """Host arrays. Entries past a channel's `count` of positions are undefined."""

    count: np.ndarray  # type: ignore[assignment]  # int64 (channels,)
    gaps: np.ndarray  # GAP rows, sorted by channel and position
    means: np.ndarray  # float64 (channels, blocks); the last block may be partial
    roughness: np.ndarray  # float32 (channels, blocks): variance, from second differences
    candidates: np.ndarray  # CANDIDATE rows, sorted by channel, in any order within one
    samples: np.ndarray  # float64 (channels, blocks * BLOCK): cleaned, valid in LOADED blocks
    state: np.ndarray  # uint8 (channels, blocks): ABSENT, LOADED or WANTED
    load: Callable[[], None]  # fills at least the WANTED blocks of `samples`, and marks them LOADED


class Backend(Protocol):
    """What the adaptive detector needs. Each back end has `sliding.SlidingKernels` too."""

    # About how many samples `sweep` should get in a call.
    BATCH_SAMPLES: int

    def sweep(self, samples: Any, units: Units, bank: Bank) -> Sweep:
        """Sweep (channels, length) samples of any real type, byte order and strides.

        The result is valid until this thread's next sweep.
        """


_SCALES = 2.0 ** np.arange(1000, -1001, -1)


def to_host(array: Any) -> np.ndarray:
    return array if isinstance(array, np.ndarray) else array.get()


def choose_units(samples: Any) -> Units:
    """Bring each channel's typical magnitude near 1, judging by a few of its samples."""
    probes = to_host(samples[:, :: max(1, (samples.shape[1] - 1) // 14)])
    origin = np.zeros(len(probes), np.int64)
    if probes.dtype.kind != "f":
        if probes.dtype.itemsize == 8:  # float64 would round these before they are centred
            origin = np.sort(probes, axis=1)[:, probes.shape[1] // 2]
        return Units(origin.astype(origin.dtype.newbyteorder("=")), np.ones(len(probes)))
    exponents, unusable = np.frexp(probes)[1], ~np.isfinite(probes) | (probes == 0)
    # Zeros and missing samples say nothing. Half go to each end, which leaves the median alone.
    if unusable.any():
        for row in np.flatnonzero(unusable.all(axis=1)):
            exponents[row], unusable[row] = _any_exponent(samples[row]), False
        exponents[unusable] = np.where(unusable.cumsum(axis=1) % 2, -9999, 9999)[unusable]
    exponents.sort(axis=1)
    return Units(origin, _SCALES.take(exponents[:, probes.shape[1] // 2] + 1000, mode="clip"))


def _any_exponent(row: Any) -> int:
    """That of a mostly missing or zero channel's middle sample, among those that have one."""
    usable = row[np.isfinite(row) & (row != 0)]
    return int(np.frexp(to_host(usable[len(usable) // 2 :][:1]))[1].sum())
