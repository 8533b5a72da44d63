"""Print the kernels' registers, shared memory and traffic, and the host's share of the work.

Needs NVRTC and g++, and no GPU. Run from the checkout: python -m pipelines.gpu_resources
"""

import re
import time
from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import zarr

import gpu_detect as gd
from gpu_detect.kernels.cuda.launch import OPTIONS, PROGRAMS, Program, instance
from pipelines.workloads import stepped_noise
from tests.emulator import replay
from tests.emulator.stand_in import emulated

ARCHITECTURES = (75, 80, 90, 100)
# What CuPy adds to the options that it is given.
CUPY_OPTIONS = ("-ftz=true", "--device-as-default-execution-space")


class Resources(NamedTuple):
    kernel: str
    dtype: str
    registers: int
    shared: int  # bytes a thread block
    local: int  # bytes a thread of stack and spills


def compile_for(program: Program, architecture: int) -> list[Resources]:
    """Compile every instance of a program's kernels, and read the assembler's report."""
    from cupy.cuda import nvrtc

    wanted = [(kernel, dtype) for kernel in program.kernels for dtype in program.types]
    handle = nvrtc.createProgram(program.code(), "kernels.cu", [], [])
    try:
        for pair in wanted:
            nvrtc.addNameExpression(handle, instance(*pair))
        target = f"-arch=sm_{architecture}", "--ptxas-options=-v"
        try:
            nvrtc.compileProgram(handle, (*OPTIONS, *CUPY_OPTIONS, *target))
        except nvrtc.NVRTCError as error:
            raise RuntimeError(nvrtc.getProgramLog(handle)) from error
        log = nvrtc.getProgramLog(handle)
        symbols = [nvrtc.getLoweredName(handle, instance(*pair)) for pair in wanted]
    finally:
        nvrtc.destroyProgram(handle)
    reports = {part.split("'")[0]: part for part in log.split("Compiling entry function '")}

    def total(pattern: str, symbol: str) -> int:
        return sum(map(int, re.findall(rf"(\d+) (?:{pattern})", reports[symbol])))

    patterns = "registers", "bytes smem", "bytes stack frame|bytes spill"
    return [
        Resources(*pair, *(total(pattern, symbol) for pattern in patterns))
        for pair, symbol in zip(wanted, symbols, strict=True)
    ]


class Traffic(NamedTuple):
    """Bytes a sample."""

    kernels: float
    uploaded: float
    downloaded: float


def traffic_of(signal: np.ndarray) -> Traffic:
    """What `detect` moves, with default settings, counted on the emulator."""
    with emulated() as machine, replay.recorded(machine) as recording:
        gd.detect(signal, backend="cuda")
    moved = replay.traffic(recording).total(), machine.uploaded, machine.downloaded
    return Traffic(*(size / signal.size for size in moved))


def host_seconds(signal: np.ndarray, repeats: int = 3) -> dict[str, float]:
    """The CPU time of the work that stays on the host, beside that of the whole cpu back end."""
    find = import_module("gpu_detect.detection.adaptive.find")
    search, stored = find.search_channels, zarr.create_array({}, data=signal, chunks=(1, 1 << 20))

    def timed(work: Callable[[], Any]) -> tuple[float, Any]:
        start = time.process_time()
        result = work()
        return time.process_time() - start, result

    def confirming() -> float:
        spent = []

        def timed_search(*arguments: Any) -> Any:
            seconds, result = timed(lambda: search(*arguments))
            spent.append(seconds)
            return result

        with emulated(), mock.patch.object(find, "search_channels", timed_search):
            gd.detect(signal, backend="cuda")
        return sum(spent)

    measures = {
        "Decoding zstd with zarr-python": lambda: timed(lambda: stored[:])[0],
        "Confirming, on the `cuda` back end": confirming,
        "All of `detect` on the `cpu` back end": lambda: timed(
            lambda: gd.detect(signal, backend="cpu")
        )[0],
    }
    return {name: min(measure() for _ in range(repeats)) for name, measure in measures.items()}


def main() -> None:
    print(
        f"| Kernel | Registers on sm_{', '.join(map(str, ARCHITECTURES))} | Shared KiB | Spills |"
    )
    print("|---|---|---|---|")
    for program in PROGRAMS:
        compiled = [compile_for(program, architecture) for architecture in ARCHITECTURES]
        for kernel in program.kernels:
            each = [[row for row in rows if row.kernel == kernel] for rows in compiled]
            registers = ", ".join(str(max(row.registers for row in rows)) for rows in each)
            shared = [row.shared / 1024 for rows in each for row in rows]
            span = " to ".join(dict.fromkeys(f"{size:.0f}" for size in (min(shared), max(shared))))
            spills = max(row.local for rows in each for row in rows)
            print(f"| `{kernel}` | {registers} | {span} | {spills} |")

    signal = stepped_noise(1, 1 << 22)
    gappy = np.where(np.random.default_rng(1).random(signal.shape) < 0.01, np.nan, signal)
    print("\n| Bytes a sample | Kernels | Upload | Download | Sum |\n|---|---|---|---|---|")
    for name, samples in {
        "float32, a step every 50,000 samples": signal,
        "The same as int16": (100 * signal).astype(np.int16),
        "The same with 1% missing": gappy,
        "float32, a step every 500 samples": stepped_noise(*signal.shape, every=500),
    }.items():
        moved = traffic_of(samples)
        print(f"| {name} |", *(f"{size:.1f} |" for size in (*moved, sum(moved))))

    signal = stepped_noise(4, 1 << 20)
    print("\n| On one core of the host | Million samples a second |\n|---|---|")
    for name, seconds in host_seconds(signal).items():
        print(f"| {name} | {signal.size / seconds / 1e6:.0f} |")


if __name__ == "__main__":
    main()
