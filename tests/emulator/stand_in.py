"""Put the emulator where `import cupy` finds it."""

import shutil
import sys
from contextlib import contextmanager
from types import ModuleType

import pytest

from gpu_detect.kernels import backends
from gpu_detect.kernels.cuda import device, launch
from tests.emulator import arrays, kernels, runtime

# Every thread is a fiber that stops at every barrier, so small teams run far faster.
WARP, THREADS = 4, 8

# All of CuPy that exists here. A test holds each entry to the real one's signature.
IMITATED = {
    "cupy.RawKernel": kernels.RawKernel,
    "cupy.RawModule": kernels.RawModule,
    "cupy.asarray": arrays.asarray,
    "cupy.asnumpy": arrays.asnumpy,
    "cupy.empty": arrays.empty,
    "cupy.full": arrays.full,
    "cupy.get_default_memory_pool": runtime.get_default_memory_pool,
    "cupy.ndarray": arrays.ndarray,
    "cupy.zeros": arrays.zeros,
    "cupy.cuda.Device": runtime.Device,
    "cupy.cuda.Event": runtime.Event,
    "cupy.cuda.MemoryPool": runtime.MemoryPool,
    "cupy.cuda.Stream": runtime.Stream,
    "cupy.cuda.get_current_stream": runtime.get_current_stream,
    "cupy.cuda.get_elapsed_time": runtime.get_elapsed_time,
    "cupy.cuda.memory.OutOfMemoryError": runtime.OutOfMemoryError,
    "cupy.cuda.nvrtc.getVersion": runtime.getVersion,
    "cupy.cuda.runtime.getDeviceCount": runtime.getDeviceCount,
    "cupy.cuda.runtime.getDeviceProperties": runtime.getDeviceProperties,
    "cupy.cuda.runtime.memGetInfo": runtime.memGetInfo,
    "cupyx.empty_pinned": runtime.empty_pinned,
}


def _modules():
    modules = {}
    for path, member in IMITATED.items():
        while "." in path:
            path, name = path.rsplit(".", 1)
            module = modules.setdefault(path, ModuleType(path))
            setattr(module, name, member)
            member = module
    return modules


def forget_devices():
    for cached in (device.devices, launch._module, backends._missing, backends._check_gpu):
        cached.cache_clear()


@contextmanager
def emulated():
    """Yield a fresh `Machine`. It has no driver, so `auto` still means cpu for host arrays."""
    if sys.platform != "linux" or not shutil.which("g++"):
        pytest.skip("the CUDA emulator needs g++, on Linux")
    with pytest.MonkeyPatch.context() as patch:
        for name, module in _modules().items():
            patch.setitem(sys.modules, name, module)
        patch.setattr(runtime, "machine", runtime.Machine())
        patch.setattr(device, "_thread", type(device._thread)())
        patch.setattr(runtime, "_null_streams", {})
        patch.setattr(launch, "WARP", WARP)
        patch.setattr(launch, "THREADS", THREADS)
        patch.setattr(backends, "has_driver", lambda: False)
        forget_devices()
        try:
            yield runtime.machine
        finally:
            forget_devices()
