"""RawModule for the stand-in. It makes every check that CuPy leaves to the programmer."""

import ctypes
import struct
from functools import cached_property

import numpy as np
from numpy.lib.array_utils import byte_bounds

from tests.emulator import build, runtime
from tests.emulator.arrays import MemoryPointer, ndarray
from tests.emulator.runtime import Device, get_current_stream

MOST_BLOCKS, MOST_THREADS, WARP = 2**31 - 1, 1024, 32


class RawModule:
    def __init__(self, code=None, *, options=(), name_expressions=None):
        if not isinstance(options, tuple):
            raise TypeError("options must be a tuple")
        self.code, self.options, self.names = code, options, list(name_expressions)

    @cached_property
    def _library(self):
        library = ctypes.CDLL(str(build.library(self.code, self.options, self.names)))
        library.run.restype = ctypes.c_char_p
        return library

    def get_function(self, name):
        return RawKernel(self, name)


class RawKernel:
    def __init__(self, module, name):
        self.module, self.name, self.number = module, name, module.names.index(name)
        spelled = ctypes.create_string_buffer(1024)
        module._library.signature(self.number, spelled)
        self.parameters = spelled.value.decode().split()

    def __call__(self, grid, block, args):
        (blocks,), (threads,) = grid, block
        if not (0 < blocks <= MOST_BLOCKS and 0 < threads <= MOST_THREADS and threads % WARP == 0):
            raise ValueError(f"{self.name} cannot run {blocks} blocks of {threads} threads")
        if not isinstance(args, tuple) or len(args) != len(self.parameters):
            raise TypeError(f"{self.name} takes a tuple of {len(self.parameters)} arguments")
        values = [self._checked(number, argument) for number, argument in enumerate(args)]
        cells = [
            np.array(value.ctypes.data, np.uintp) if parameter.startswith("*") else value
            for value, parameter in zip(values, self.parameters, strict=True)
        ]
        pointers = (ctypes.c_void_p * len(cells))(*(cell.ctypes.data for cell in cells))
        machine = runtime.machine
        with machine.lock:  # there is one set of fibers
            machine.launches.append((self.name, Device().id, get_current_stream()))
            if machine.recording is not None:
                machine.recording.append((self, self._record(blocks, threads, values)))
            flush = "double" not in self.name  # a CPU cannot flush float32 alone
            fault = self.module._library.run(self.number, blocks, threads, pointers, flush)
        if fault:
            raise RuntimeError(f"{self.name}: {fault.decode()}")

    def _checked(self, number, argument):
        where, wanted = f"argument {number} of {self.name}", self.parameters[number]
        if isinstance(argument, ndarray) and not argument.flags.c_contiguous:
            raise ValueError(f"{where} is not contiguous, and its strides would be ignored")
        if isinstance(argument, MemoryPointer):
            argument = argument.array
        if isinstance(argument, ndarray):
            if argument.device.id != Device().id:
                raise ValueError(f"{where} is on another device than the current one")
            value, given = argument.values, "*" + argument.dtype.str[1:]
        elif isinstance(argument, int | float | np.generic):
            value = np.array(argument)
            given = value.dtype.str[1:]
        else:
            raise TypeError(f"{where} is a {type(argument).__name__}, which is not on the device")
        if given != wanted:
            raise TypeError(f"{where} must be {wanted}, not {given}")
        return value

    def _record(self, blocks, threads, values):
        """The launch in the form that replay.h reads."""
        parts = [struct.pack("4q", self.number, blocks, threads, len(values))]
        for value, parameter in zip(values, self.parameters, strict=True):
            low, high = byte_bounds(value) if value.size else (value.ctypes.data,) * 2
            header = parameter.startswith("*"), value.ctypes.data - low, high - low
            parts += [struct.pack("3q", *header), ctypes.string_at(low, high - low)]
        return b"".join(parts)
