"""The arguments of the core's two calls, laid out as `Batch` in tile.h and `Sliding` in slide.h."""

import ctypes
from typing import Any

import numpy as np

from gpu_detect.algebra.filters import Filter
from gpu_detect.kernels.records import SAMPLE_TYPES

_ADDRESS, _LONG, _INT = ctypes.c_void_p, ctypes.c_int64, ctypes.c_int32
# The most iterated sums that the core holds.
MOST_SUMS = 13
_TYPE_NUMBERS = {np.dtype(name): number for number, name in enumerate(SAMPLE_TYPES)}
_TYPE_NUMBERS[np.dtype(bool)] = SAMPLE_TYPES.index("uint8")


class Batch(ctypes.Structure):
    _fields_ = (
        *((name, _ADDRESS) for name in ("plan", "paper_taps", "samples")),
        *((name, _LONG) for name in ("row_stride", "stride")),
        *((name, _INT) for name in ("type", "channels")),
        ("tiles", _ADDRESS),
        *((name, _INT) for name in ("tiles_count", "longest")),
        *((name, _ADDRESS) for name in ("ticks", "scratch", "events")),
        ("room", _LONG),
        *((name, _ADDRESS) for name in ("written", "summaries")),
        ("is_warm", _INT),
    )


class Sliding(ctypes.Structure):
    _fields_ = (
        ("samples", _ADDRESS),
        *((name, _LONG) for name in ("row_stride", "stride", "channels", "length")),
        *((name, _LONG) for name in ("window", "lead")),
        ("gain", ctypes.c_double),
        ("weights", _ADDRESS),
        *((name, _INT) for name in ("type", "terms")),
        ("spacing", _LONG),
        *((name, _ADDRESS) for name in ("before", "out")),
    )


def layout(samples: Any) -> dict[str, int]:
    """The fields that say how (channels, length) samples of a readable type are stored."""
    row_stride, stride = samples.strides
    return {
        "type": _TYPE_NUMBERS[samples.dtype],
        "channels": len(samples),
        "row_stride": row_stride,
        "stride": stride,
    }


def readable_type(dtype: np.dtype) -> np.dtype:
    """The type and byte order in which the core reads samples of this type."""
    return dtype.newbyteorder("=") if dtype.itemsize <= 8 else np.dtype(np.float64)


def readable(samples: np.ndarray) -> np.ndarray:
    """Host samples in a type and byte order that the core reads."""
    if samples.dtype in _TYPE_NUMBERS and samples.flags.aligned:
        return samples
    with np.errstate(over="ignore"):
        return np.require(samples, readable_type(samples.dtype), "A")


def weights_of(filter: Filter) -> tuple[np.ndarray, int]:
    """What `Sliding.weights` holds, and `Sliding.terms`."""
    if 0 < len(filter.head) <= MOST_SUMS:
        return np.concatenate([filter.head, filter.tail]).astype(np.float64), len(filter.head)
    return np.ascontiguousarray(filter.taps, np.float64), 0
