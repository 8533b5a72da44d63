"""Bring a batch to the device as rows that the kernels can read."""

from typing import Any

import numpy as np

from gpu_detect.errors import InputError
from gpu_detect.kernels.contract import LARGEST_SAMPLE, Units
from gpu_detect.kernels.cuda.device import pinned, send
from gpu_detect.kernels.cuda.launch import PATCH, ROW_TYPES, WARP, launch

# Each thread keeps its pinned buffer, so a larger upload than any batch goes without one.
MOST_PINNED = 1 << 27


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
    height = min(WARP, 1 << (channels - 1).bit_length())
    patches = -(-channels // height) * -(-length // (PATCH // height))
    step = samples.strides[1] // stored.itemsize
    source = (*address(samples.view(stored)), step, send(origin, np.int64))
    launch("to_rows", stored, patches, *source, channels, length, height, rows)
    return rows


def without_long_doubles(samples: Any, units: Units) -> tuple[Any, Units]:
    """No GPU has this type, so the host applies the scale and rounds to float64."""
    if samples.dtype.itemsize <= 8:
        return samples, units
    scaled = np.clip(samples * units.scale[:, None], -LARGEST_SAMPLE, LARGEST_SAMPLE)
    narrowed = np.where(np.isfinite(samples), scaled, np.nan).astype(np.float64)
    return narrowed, units._replace(scale=np.ones_like(units.scale))


def address(rows: Any) -> tuple[Any, int]:
    """How a kernel takes rows: where they start, and how many samples apart they are."""
    return rows.data, rows.strides[0] // rows.itemsize


def _upload(samples: np.ndarray) -> Any:
    """Copy in the stored width and memory order, since the device transposes much faster."""
    import cupy

    time_first = len(samples) > 1 and abs(samples.strides[0]) < abs(samples.strides[1])
    source = samples.T if time_first else samples
    dtype = source.dtype.newbyteorder("=") if source.itemsize <= 8 else np.dtype(np.float64)
    if source.nbytes <= MOST_PINNED:
        staged = pinned("upload", source.shape, dtype)
        np.copyto(staged, source)
    else:
        staged = np.ascontiguousarray(source, dtype)
    uploaded = cupy.empty(staged.shape, staged.dtype)
    uploaded.set(staged)
    return uploaded.T if time_first else uploaded
