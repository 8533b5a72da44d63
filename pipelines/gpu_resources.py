"""Print the kernels' registers, shared memory and traffic. Needs NVRTC and g++, and no GPU.

Run from the checkout: python -m pipelines.gpu_resources
"""

import re
from typing import NamedTuple

import numpy as np

import gpu_detect as gd
from gpu_detect.kernels.cuda.launch import OPTIONS, PROGRAMS, Program, instance
from pipelines.gpu_timing import stepped_noise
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

    signal = stepped_noise(4, 1 << 20)
    gappy = np.where(np.random.default_rng(1).random(signal.shape) < 0.01, np.nan, signal)
    print("\n| Bytes a sample | Kernels | Upload | Download | Sum |\n|---|---|---|---|---|")
    for name, samples in {
        "float32, a step every 50,000 samples": signal,
        "The same as int16": (100 * signal).astype(np.int16),
        "The same, time-first": np.asfortranarray(signal),
        "The same with 1% missing": gappy,
        "float32, a step every 500 samples": stepped_noise(*signal.shape, every=500),
    }.items():
        moved = traffic_of(samples)
        print(f"| {name} |", *(f"{size:.1f} |" for size in (*moved, sum(moved))))


if __name__ == "__main__":
    main()
