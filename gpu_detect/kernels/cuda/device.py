"""Find the GPUs, and give each thread a device, a stream and pinned buffers of its own."""

import itertools
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from gpu_detect.errors import InputError

_INSTALL = (
    "Install the extra that matches the CUDA version in nvidia-smi: "
    "in gpu-detect's checkout, run pip install '.[cuda13]' or pip install '.[cuda12]'"
)
OLDEST_IN_CUDA_13 = (7, 5)  # compute capability


class Device(NamedTuple):
    number: int
    name: str
    capability: str
    memory: int  # bytes


class _Thread(threading.local):
    def __init__(self) -> None:
        self.device: int | None = None
        self.streams: dict[int, Any] = {}
        self.pinned: dict[str, np.ndarray] = {}


_thread = _Thread()
_turns = itertools.count()


@cache
def devices() -> tuple[Device, ...]:
    """The visible GPUs. Where none can be used, the error says what is missing."""
    try:
        import cupy
    except ImportError as error:
        cause = "is not installed" if error.name == "cupy" else f"fails to load ({_brief(error)})"
        raise InputError(f"the cuda back end needs CuPy, which {cause}. {_INSTALL}") from error
    runtime = cupy.cuda.runtime
    try:
        cards = [runtime.getDeviceProperties(n) for n in range(runtime.getDeviceCount())]
    except RuntimeError as error:
        raise InputError(_explain(_brief(error))) from error
    if not cards:
        raise InputError(_explain("cudaErrorNoDevice"))
    try:
        compiler, _ = cupy.cuda.nvrtc.getVersion()
    except (RuntimeError, OSError, ImportError) as error:
        raise InputError(
            f"the cuda back end needs NVRTC, which fails to load ({_brief(error)}). {_INSTALL}"
        ) from error
    if compiler >= 13 and all((card["major"], card["minor"]) < OLDEST_IN_CUDA_13 for card in cards):
        raise InputError(
            f"CUDA 13 cannot compile for a card as old as the {cards[0]['name'].decode()}. "
            "Uninstall cupy-cuda13x, and in gpu-detect's checkout run pip install '.[cuda12]'"
        )
    return tuple(
        Device(n, card["name"].decode(), f"{card['major']}.{card['minor']}", card["totalGlobalMem"])
        for n, card in enumerate(cards)
    )


def _brief(error: Exception) -> str:
    return " ".join(str(error).split())[:200]


def _explain(error: str) -> str:
    if "InsufficientDriver" in error:
        return (
            "the cuda back end needs an NVIDIA driver, and it is absent or older than CuPy's CUDA "
            "version. Install or update the driver, or choose the cpu back end"
        )
    if "NoDevice" in error:
        return (
            "the cuda back end needs a GPU, and the driver shows none. "
            "Check nvidia-smi and CUDA_VISIBLE_DEVICES, or choose the cpu back end"
        )
    return f"CUDA does not start ({error}). Check nvidia-smi, or choose the cpu back end"


@contextmanager
def using(number: int) -> Iterator[None]:
    """Send this thread's host arrays to one device, whatever its turn."""
    before, _thread.device = _thread.device, number
    try:
        yield
    finally:
        _thread.device = before


def device_for(samples: Any) -> int:
    """The GPU that holds `samples`, or else this thread's.

    The main thread uses CuPy's current device, and other threads take the devices in turn.
    """
    import cupy

    if isinstance(samples, cupy.ndarray):
        return samples.device.id
    if _thread.device is None and threading.current_thread() is not threading.main_thread():
        _thread.device = next(_turns) % len(devices())
    return cupy.cuda.Device(_thread.device).id


@contextmanager
def working_on(samples: Any) -> Iterator[None]:
    """Make current the device and stream that should work on `samples`. Waits for them on leaving.

    Host samples get this thread's own stream, so that one thread's copies overlap another's
    kernels. Device samples stay on the caller's: CuPy reuses an array's memory in the order of the
    stream that allocated it, so a result from another stream could be overwritten while in use.
    """
    import cupy

    with cupy.cuda.Device(device_for(samples)) as device:
        if isinstance(samples, cupy.ndarray):
            stream = cupy.cuda.get_current_stream()
        elif (stream := _thread.streams.get(device.id)) is None:
            stream = _thread.streams[device.id] = cupy.cuda.Stream(non_blocking=True)
        with stream:
            try:
                yield
            finally:
                stream.synchronize()


def send(values: ArrayLike, dtype: DTypeLike) -> Any:
    """A small host array, as a kernel's argument."""
    import cupy

    return cupy.asarray(np.ascontiguousarray(values, dtype))


def pinned(name: str, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """An uninitialised page-locked host array, valid until this thread asks for `name` again."""
    import cupyx

    size = math.prod(shape) * np.dtype(dtype).itemsize
    if name not in _thread.pinned or len(_thread.pinned[name]) < size:
        _thread.pinned[name] = cupyx.empty_pinned(max(size, 1), np.uint8)
    return _thread.pinned[name][:size].view(dtype).reshape(shape)


def download(name: str, array: Any) -> np.ndarray:
    """Start a copy into the pinned buffer `name`. It is complete once the stream has finished."""
    return array.get(out=pinned(name, array.shape, array.dtype), blocking=False)
