"""RawModule for the stand-in. It makes every check that CuPy leaves to the programmer."""

import ctypes
import struct

import numpy as np

from gpu_detect.kernels.core.calls import Batch, Sliding
from gpu_detect.kernels.records import SAMPLE_TYPES
from tests.emulator import build, runtime
from tests.emulator.runtime import Device, Launch, get_current_stream

MOST_BLOCKS = 2**31 - 1
CALLS = {"find": Batch, "slide_filter": Sliding}


class RawModule:
    def __init__(self, code=None, *, options=()):
        if not isinstance(options, tuple):
            raise TypeError("options must be a tuple")
        self.code, self.options, self._kernels = code, options, {}

    def get_function(self, name):
        if name not in self._kernels:
            self._kernels[name] = RawKernel(self, name)
        return self._kernels[name]


class RawKernel:
    """A kernel whose one argument is a struct."""

    def __init__(self, module, name):
        self.module, self.name = module, name
        self.library = ctypes.CDLL(str(build.library(module.code, module.options, name)))
        self.library.run.restype = ctypes.c_char_p

    def __call__(self, grid, block, args):
        (blocks,), (threads,), (argument,) = grid, block, args
        if not (0 < blocks <= MOST_BLOCKS and f"-DTHREADS={threads}" in self.module.options):
            raise ValueError(f"{self.name} cannot run {blocks} blocks of {threads} threads")
        size = self.library.argument_size()
        if not isinstance(argument, np.ndarray) or (argument.size, argument.nbytes) != (1, size):
            raise TypeError(f"{self.name} takes a host array of one item of {size} bytes")
        call, machine = CALLS[self.name].from_buffer_copy(argument), runtime.machine
        with machine.lock:  # there is one set of fibers
            arrays = list(_arrays(call))
            machine.launches.append(Launch(self.name, Device().id, get_current_stream(), blocks))
            if machine.recording is not None:
                machine.recording.append(_record(blocks, call, arrays))
            flush = SAMPLE_TYPES[call.type] != "float64"  # a CPU cannot flush float32 alone
            fault = self.library.run(blocks, ctypes.byref(call), flush)
        if fault:
            raise RuntimeError(f"{self.name}: {fault.decode()}")


def _arrays(call):
    """For each pointer: its place in the struct, and the start and size of what it points into."""
    allocations = runtime.machine.arrays.copy().items()
    for name, kind in call._fields_:
        if kind is ctypes.c_void_p and (address := getattr(call, name)):
            owners = [
                (a, size)
                for a, (size, device) in allocations
                if a <= address < a + size and device == Device().id
            ]
            if not owners:
                raise ValueError(f"{name} does not point to live memory of the current device")
            yield getattr(type(call), name).offset, *owners[0]


def _record(blocks, call, arrays):
    """The launch in the form that replay.h reads."""
    parts = [
        struct.pack("4q", isinstance(call, Sliding), blocks, ctypes.sizeof(call), len(arrays)),
        bytes(call),
    ]
    for place, start, size in arrays:
        is_scratch = isinstance(call, Batch) and place == Batch.scratch.offset
        given = b"" if is_scratch else ctypes.string_at(start, size)
        parts += [struct.pack("4q", place, start, size, len(given)), given]
    return b"".join(parts)
