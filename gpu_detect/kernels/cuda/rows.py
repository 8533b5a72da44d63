"""Bring a batch to the device as rows that the kernels can read."""

from typing import Any

import numpy as np

from gpu_detect.errors import InputError
from gpu_detect.kernels.cuda.device import pinned
from gpu_detect.kernels.cuda.launch import ROW_TYPES, THREADS, launch

# `to_rows` moves this many samples in a thread block, from at most a warp's width of channels.
PATCH = 8 * THREADS
PATCH_CHANNELS = 32


def device_rows(samples: Any, origin: np.ndarray) -> Any:
    """(channels, length) samples on the device, adjacent in time and of one of `ROW_TYPES`.

    64-bit integers come back less their channel's `origin`. Suitable device input is not copied.
    """
    import cupy

    if isinstance(samples, np.ndarray):
        samples = _upload(samples)
    elif not samples.dtype.isnative:
        raise InputError("a CuPy array must be in native byte order. Convert it before the upload")
    stored = np.dtype(np.uint8) if samples.dtype == bool else samples.dtype
    if stored.name in ROW_TYPES and samples.strides[1] == stored.itemsize:
        return samples
    channels, length = samples.shape
    wanted = next(name for name in ROW_TYPES if np.can_cast(stored, name))
    rows = cupy.empty(samples.shape, wanted)
    height = min(PATCH_CHANNELS, 1 << (channels - 1).bit_length())
    patches = -(-channels // height) * -(-length // (PATCH // height))
    step = samples.strides[1] // stored.itemsize
    source = (*address(samples.view(stored)), step, cupy.asarray(origin.astype(np.int64)))
    launch("to_rows", stored, patches, *source, channels, length, height, rows)
    return rows


def address(rows: Any) -> tuple[Any, int]:
    """How a kernel takes rows: where they start, and how many samples apart they are."""
    return rows.data, rows.strides[0] // rows.itemsize


def _upload(samples: np.ndarray) -> Any:
    """Copy in the stored width and memory order, since the device transposes much faster."""
    import cupy

    time_first = len(samples) > 1 and abs(samples.strides[0]) < abs(samples.strides[1])
    source = samples.T if time_first else samples
    staged = pinned("upload", source.shape, source.dtype.newbyteorder("="))
    np.copyto(staged, source)
    uploaded = cupy.empty(staged.shape, staged.dtype)
    uploaded.set(staged)
    return uploaded.T if time_first else uploaded
