"""Find the GPUs, and give each thread a device and streams of its own."""

import itertools
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, NamedTuple

from gpu_detect.errors import InputError

_INSTALL = (
    "Install the extra that matches the CUDA version in nvidia-smi: "
    "in gpu-detect's checkout, run pip install '.[cuda13]' or pip install '.[cuda12]'"
)
OLDEST_IN_CUDA_13 = (7, 5)  # compute capability
# A cluster numbers its workers in this variable, and they take the devices in turn.
WORKER_NUMBER = "GPU_DETECT_WORKER"


class Device(NamedTuple):
    number: int
    name: str
    capability: str
    memory: int  # bytes
    multiprocessors: int


class _Thread(threading.local):
    def __init__(self) -> None:
        self.device: int | None = None
        self.streams: dict[int, list[Any]] = {}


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
        Device(
            n,
            card["name"].decode(),
            f"{card['major']}.{card['minor']}",
            card["totalGlobalMem"],
            card["multiProcessorCount"],
        )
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

    A cluster's worker has the one that it was given. Otherwise the main thread uses CuPy's current
    device, and other threads take the devices in turn.
    """
    import cupy

    if isinstance(samples, cupy.ndarray):
        return samples.device.id
    if _thread.device is None and (given := os.environ.get(WORKER_NUMBER, "")).isdecimal():
        _thread.device = int(given) % len(devices())
        cupy.cuda.Device(_thread.device).use()  # for good: going back to GPU 0 would open that too
    if _thread.device is None and threading.current_thread() is not threading.main_thread():
        _thread.device = next(_turns) % len(devices())
    return cupy.cuda.Device(_thread.device).id


def working_on(samples: Any) -> AbstractContextManager[Any]:
    """Make current the device that should work on `samples`."""
    import cupy

    return cupy.cuda.Device(device_for(samples))


def streams_for(samples: Any, count: int) -> list[Any]:
    """Streams of the current device, for this many parts of the samples.

    Host samples get this thread's own, so that copies overlap kernels. Device samples stay on the
    caller's, which may still be writing them.
    """
    import cupy

    if isinstance(samples, cupy.ndarray):
        return [cupy.cuda.get_current_stream()] * count
    own = _thread.streams.setdefault(cupy.cuda.Device().id, [])
    own += [cupy.cuda.Stream(non_blocking=True) for _ in range(count - len(own))]
    return own[:count]


def wait_for(streams: Sequence[Any]) -> None:
    """Sleep once, until all have finished. A stream's own wait would spin, and take a core."""
    import cupy

    for stream in streams[1:]:
        streams[0].wait_event(stream.record())
    finished = cupy.cuda.Event(block=True, disable_timing=True)
    finished.record(streams[0])
    finished.synchronize()


def wait_for_caller() -> None:
    """Wait for what this thread has queued on streams that other threads do not wait for."""
    import cupy

    for device in devices():
        if (stream := cupy.cuda.get_current_stream(device.number)).ptr:
            with cupy.cuda.Device(device.number):
                wait_for([stream])
