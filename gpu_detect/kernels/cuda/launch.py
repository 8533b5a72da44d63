"""Compile the kernels on first use, and launch them."""

import ctypes
import threading
from functools import cache
from typing import Any

import numpy as np

from gpu_detect.kernels import core
from gpu_detect.kernels.cuda.device import devices

WARP = 32
THREADS = 256
# Thread blocks on each multiprocessor. Two leave 128 registers a thread.
RESIDENT = 2

# Each is compiled alone, so that `residual` does not wait for the detector.
SOURCES = {
    "find": (*core.COMMON, *core.FIND, "../cuda/find.cu"),
    "slide_filter": (*core.COMMON, *core.SLIDE, "../cuda/slide.cu"),
}

_compiling = threading.Lock()


def source(kernel: str) -> str:
    return core.source(*SOURCES[kernel])


def options() -> tuple[str, ...]:
    return "-std=c++17", f"-DWARP={WARP}", f"-DTHREADS={THREADS}", f"-DRESIDENT={RESIDENT}"


def compiled(kernel: str) -> Any:
    """The kernel on the current device. CuPy caches it on disk."""
    with _compiling:  # or each thread of a scan would compile its own
        return _module(kernel).get_function(kernel)


@cache
def _module(kernel: str) -> Any:
    import cupy

    return cupy.RawModule(code=source(kernel), options=options())


def resident_blocks() -> int:
    """How many thread blocks the current device runs at once."""
    import cupy

    return RESIDENT * devices()[cupy.cuda.Device().id].multiprocessors


def launch(kernel: str, blocks: int, call: ctypes.Structure) -> None:
    """Queue a kernel on the current stream. CuPy passes a host array of one item by value."""
    argument = np.frombuffer(bytes(call), f"V{ctypes.sizeof(call)}")
    compiled(kernel)((blocks,), (THREADS,), (argument,))
