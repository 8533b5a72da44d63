"""Count what the cuda back end uses and moves, with no card. Nothing here is a speed.

Needs x86-64 Linux, g++ and the cuda13 extra. From the checkout:
python -m pipelines.benchmarks.gpu_resources
"""

if __name__ == "__main__":
    import tests.mock_gpu.driver  # before CuPy, which Zarr imports

import re
import time
from collections import Counter
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import gpu_detect as gd
from gpu_detect.kernels.cuda import finding, launch
from pipelines.benchmarks.workloads import Workload

ARCHITECTURES = (80, 75, 90)
# What CuPy adds to the options that it is given.
CUPY_OPTIONS = ("-ftz=true", "--device-as-default-execution-space")
# An A100: a multiprocessor's registers and threads, and a resident block's share of the L2 cache.
REGISTERS, MOST_THREADS = 1 << 16, 2048
CACHE_BYTES = (40 << 20) // (108 * launch.RESIDENT)
LENGTH = 1 << 20
LOADS = {
    "float32, a step every 50,000": Workload(1, LENGTH),
    "The same as int16": Workload(1, LENGTH, dtype="int16"),
    "The same with 1% missing": Workload(1, LENGTH, missing=0.01),
    "float32, a step every 500": Workload(1, LENGTH, every=500),
}


class Resources(NamedTuple):
    registers: int
    shared: int  # bytes a thread block
    stack: int  # bytes a thread
    spills: int  # bytes of spill stores in the code
    seconds: float  # of CPU time

    @property
    def occupancy(self) -> float:
        """On sm_80, as the registers limit it. A thread gets them in eights."""
        blocks = REGISTERS // (-(-self.registers // 8) * 8 * launch.THREADS)
        return min(blocks * launch.THREADS / MOST_THREADS, 1)


def compile_for(source: str, architecture: int) -> Resources:
    """Compile one kernel to machine code, and read the assembler's report."""
    from cupy.cuda import nvrtc

    program, start = nvrtc.createProgram(source, "kernel.cu", [], []), time.process_time()
    try:
        target = f"-arch=sm_{architecture}", "--ptxas-options=-v"
        try:
            nvrtc.compileProgram(program, (*launch.options(), *CUPY_OPTIONS, *target))
        except nvrtc.NVRTCError as error:
            raise RuntimeError(nvrtc.getProgramLog(program)) from error
        log = nvrtc.getProgramLog(program)
    finally:
        nvrtc.destroyProgram(program)
    names = "registers", "bytes smem", "bytes stack frame", "bytes spill stores"
    registers, shared, stack, spills = (
        sum(map(int, re.findall(rf"(\d+) {n}", log))) for n in names
    )
    return Resources(registers, shared, stack, spills, time.process_time() - start)


def counted(driver: Any, signal: np.ndarray) -> Counter:
    """What one `detect` does on the mock, which runs NVRTC's PTX an instruction at a time."""
    driver.counts.clear()
    with mock.patch.dict(driver.limits, cache=CACHE_BYTES):
        gd.detect(signal, backend="cuda")
    return driver.counts.copy()


def host_work(driver: Any, signal: np.ndarray, repeats: int = 3) -> tuple[float, int]:
    """The host's CPU time as a share of the cpu back end's, and how often it waits.

    No kernel runs: each is replaced by a claim that it has found a change every 50,000 samples,
    whose rows are left blank. The mock's own copies and bookkeeping stand for the card and its
    driver, so their time is left out.
    """
    import cupy

    def pretend(kernel: str, blocks: int, batch: Any) -> None:
        events = batch.channels * batch.tiles_count * batch.longest // 50_000
        fill = cupy.cuda.runtime.memsetAsync
        stream = cupy.cuda.get_current_stream().ptr
        fill(batch.events, 0, events * finding.EVENT.itemsize, stream)
        fill(
            batch.summaries,
            1,
            batch.channels * batch.tiles_count * finding.SUMMARY.itemsize,
            stream,
        )
        count = np.array([events])
        cupy.cuda.runtime.memcpyAsync(batch.written, count.ctypes.data, 8, driver.UP, stream)

    def seconds(backend: str) -> float:
        driver.counts.clear()
        start = time.thread_time()
        gd.detect(signal, backend=backend)
        return time.thread_time() - start - driver.counts["seconds"]

    whole = min(seconds("cpu") for _ in range(repeats))
    with mock.patch.object(finding, "launch", pretend):
        return min(seconds("cuda") for _ in range(repeats)) / whole, driver.counts["waits"]


def _table(*headings: str) -> None:
    print(f"\n| {' | '.join(headings)} |\n{'|---' * len(headings)}|")


def _row(*cells: Any) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_counts(driver: Any, loads: dict[str, Workload]) -> None:
    _table(
        "A sample",
        "Instructions",
        "float64",
        "Lane slots",
        "Global bytes",
        "Stack bytes",
        "Bytes up",
        "Bytes down",
    )
    for name, load in loads.items():
        counts = counted(driver, load.samples())
        each = [counts[key] / load.size for key in (*driver.COUNTED, "up", "down")]
        _row(
            name,
            *(
                f"{value:.{places}f}"
                for value, places in zip(each, (0, 1, 0, 0, 0, 1, 4), strict=True)
            ),
        )


def main(driver: Any) -> None:
    print_counts(driver, LOADS)
    _table("One channel of float32", "Host CPU time over cpu's", "Waits")
    for length in (1_000_000, 64_000_000):
        share, waits = host_work(driver, Workload(1, length).samples())
        _row(f"{length:,} samples", f"{share:.2f}", waits)
    _table("Kernel", "Card", "Registers", "Shared bytes", "Stack bytes", "Spilt bytes", "NVRTC, s")
    for kernel in launch.SOURCES:
        for architecture in ARCHITECTURES:
            used = compile_for(launch.source(kernel), architecture)
            occupancy = f" ({used.occupancy:.0%} occupancy)" if architecture == 80 else ""
            _row(
                f"`{kernel}`",
                f"sm_{architecture}",
                f"{used.registers}{occupancy}",
                *used[1:4],
                f"{used.seconds:.0f}",
            )


if __name__ == "__main__":
    main(tests.mock_gpu.driver)
