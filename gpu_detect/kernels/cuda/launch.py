"""Compile the `.cu` files on first use, and launch their kernels."""

from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from gpu_detect.kernels import contract

WARP = 32
THREADS = 256
# The samples that a thread block of `to_rows` moves.
PATCH = 8 * THREADS
# The cells that a thread block of `find_spikes` takes, which share its wide margin.
SPIKE_CELLS = 2
# The iterated sums that a thread of `slide_sums` holds in registers.
MOST_TERMS = 13

C_TYPES = {
    "int8": "signed char",
    "uint8": "unsigned char",
    "int16": "short",
    "uint16": "unsigned short",
    "int32": "int",
    "uint32": "unsigned int",
    "int64": "long long",
    "uint64": "unsigned long long",
    "float16": "Half",
    "float32": "float",
    "float64": "double",
}
# What the kernels read. `to_rows` turns any other type into the first of these that holds it.
ROW_TYPES = ("int16", "float32", "float64")

_CONSTANTS = (
    *(
        "BLOCK",
        "SPIKE",
        "SPIKE_OVER_JUMPS",
        "PEAK_OVER_JUMPS",
        "BURST",
        "LOOKBACK",
        "TAPS",
        "LEVELS",
    ),
    *("PART", "QUARTER", "CELL", "LARGEST_SAMPLE", "LARGEST_DIFFERENCE"),
)
OPTIONS = (
    "-std=c++17",
    *(f"-DWARP={WARP}", f"-DTHREADS={THREADS}", f"-DPATCH={PATCH}", f"-DMOST_TERMS={MOST_TERMS}"),
    f"-DSPIKE_CELLS={SPIKE_CELLS}",
    *(f"-D{name}={getattr(contract, name)!r}" for name in _CONSTANTS),
)


class Program(NamedTuple):
    """Files that compile together, once for each of the sample types that is met."""

    sources: tuple[str, ...]
    kernels: tuple[str, ...]
    types: tuple[str, ...]

    def code(self) -> str:
        # Joined here and not by #include, because CuPy's cache sees only the text it is given.
        return "".join(
            f'#line 1 "{name}"\n{(files(__package__) / name).read_text()}'
            for name in ("common.cuh", *self.sources)
        )


PROGRAMS = (
    Program(("rows.cu",), ("to_rows",), tuple(C_TYPES)),
    Program(("gaps.cu",), ("drop_missing",), ("float32", "float64")),
    Program(
        ("stretch.cuh", "spikes.cu", "pyramid.cu", "gather.cu"),
        ("find_spikes", "nominate", "gather"),
        ROW_TYPES,
    ),
    Program(("slide.cu",), ("slide_taps", "slide_sums", "bridge"), ROW_TYPES),
    Program(("summaries.cu",), ("block_peaks", "cell_products", "subtract"), ("float64",)),
)


def instance(kernel: str, dtype: str) -> str:
    return f"{kernel}<{C_TYPES[dtype]}>"


def compiled(kernel: str, dtype: str) -> Any:
    """The kernel for one sample type. CuPy loads it on each device, and caches it on disk."""
    (program,) = (p for p in PROGRAMS if kernel in p.kernels and dtype in p.types)
    return _module(program, dtype).get_function(instance(kernel, dtype))


@cache
def _module(program: Program, dtype: str) -> Any:
    import cupy

    names = [instance(kernel, dtype) for kernel in program.kernels]
    return cupy.RawModule(code=program.code(), options=OPTIONS, name_expressions=names)


def blocks_for(threads: int) -> int:
    return -(-threads // THREADS)


def launch(kernel: str, dtype: np.dtype, blocks: int, *arguments: Any) -> None:
    """Queue `blocks` thread blocks of a kernel on the current stream.

    CuPy checks no argument. It passes a Python int as `long long`, a float as `double`, and an
    array as its address alone.
    """
    if blocks:  # CuPy would run an empty grid as one block
        compiled(kernel, dtype.name)((blocks,), (THREADS,), arguments)
