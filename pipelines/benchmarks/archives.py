"""The benchmark's sections on archives: `scan`, large scans, start-up and a GPU, by the clock."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import pandas as pd
import zarr

import gpu_detect as gd
from gpu_detect.archive.results import Run
from pipelines.benchmarks.gpu_timing import time_gpu
from pipelines.benchmarks.in_memory import usable_backends
from pipelines.benchmarks.timing import Figure, Job, Results, Setup, Speed, race
from pipelines.benchmarks.worker import environment
from pipelines.benchmarks.workloads import Workload

CORES = 2
SMALL = Workload(4, 100_000)
# Run in a process of its own, which imports only what a scan does.
MEASURED_SCAN = f"""
import json, resource, sys, time
import gpu_detect as gd

warm_up, archive, output = sys.argv[1:]
gd.scan(warm_up, output + "/warm-up", backend="cpu")
start = time.perf_counter()
gd.scan(archive, output + "/result", backend="cpu", workers={CORES})
seconds = time.perf_counter() - start
if sys.platform == "linux":  # where getrusage would count the parent's memory too
    peak = 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([seconds, peak]))
"""


@contextmanager
def _scratch() -> Iterator[Path]:
    with TemporaryDirectory(prefix="gpu-detect-benchmark-") as folder:
        yield Path(folder)


def scan(setup: Setup) -> Results:
    headline = Workload(setup.channels, setup.length)
    variants = {
        "a step every 500 samples": replace(headline, every=500),
        "1% NaN": replace(headline, missing=0.01),
        "int16": replace(headline, dtype="int16"),
        "time first": replace(headline, time_first=True),
        f"{setup.short_channels:,} channels of 2,000": Workload(setup.short_channels, 2000),
    }
    with _scratch() as folder:

        def job(name: str, load: Workload, path: Path, workers: int = CORES) -> Job:
            def run() -> Run:
                # A new folder each time, because a finished scan is returned at once.
                output = folder / f"result {len(os.listdir(folder))}"
                return gd.scan(path, output, backend="cpu", workers=workers)

            return Job(
                f"scan, {name}", load.size, run, lambda done: load.f1(done.events), perf_counter
            )

        def read() -> None:
            array = zarr.open_array(archive, mode="r")
            for channel in range(headline.channels):
                array[channel]

        archive = headline.write(folder / "headline.zarr")
        jobs = [
            Job("zarr-python, reading only", headline.size, read, clock=perf_counter),
            job("headline", headline, archive),
            job("one worker", headline, archive, workers=1),
            *(job(name, load, load.write(folder / name)) for name, load in variants.items()),
        ]
        reading, both, one, *others = speeds = race(jobs, setup.repeats)
    yield from speeds
    yield Figure("Time of scan over zarr-python's read", both.seconds / reading.seconds)
    yield Figure("Rate of scan, two workers over one", both.rate / one.rate)
    for other in others:
        yield Figure(f"Rate of {other.name}, over the headline", other.rate / both.rate)


def large(setup: Setup) -> Results:
    channels = -(-setup.gigabyte // (4 * setup.length))
    loads = Workload(channels, setup.length), Workload(10 * channels, setup.length)
    with _scratch() as folder:
        warm_up = SMALL.write(folder / "warm-up")

        def measure(load: Workload, archive: Path) -> tuple[float, int, float]:
            with _scratch() as output:
                command = [sys.executable, "-c", MEASURED_SCAN, warm_up, archive, output]
                seconds, peak = json.loads(subprocess.check_output(command, env=environment()))
                return seconds, peak, load.f1(pd.read_parquet(output / "result/events.parquet"))

        archives = {load: load.write_repeating(folder / str(load.channels)) for load in loads}
        rounds = [[measure(*p) for p in archives.items()] for _ in range(min(setup.repeats, 2))]
    times, peaks, names = [], [], [f"{4 * load.size / 1e9:.3g} GB" for load in loads]
    for name, load, runs in zip(names, loads, zip(*rounds, strict=True), strict=True):
        seconds, _, f1 = min(runs)
        times.append(seconds)
        peaks.append(max(peak for _, peak, _ in runs))
        yield Speed(f"scan, {name}", load.size, seconds, f1)
    pair = f"{names[1]} over {names[0]}"
    yield Figure(f"Time of scan, {pair}", times[1] / times[0])
    yield Figure(f"Peak memory, {pair}", peaks[1] / peaks[0])
    yield Figure(f"Peak memory at {names[1]}, in GB", peaks[1] / 1e9)
    yield "The two large archives repeat one channel by hard links, so no disk is measured."


def startup(setup: Setup) -> Results:
    with _scratch() as folder:
        archive = SMALL.write(folder / "small.zarr")
        # An installed package has its bytecode. Here the first run writes it, in a folder apart.
        bytecode = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder)}

        def command(*words: object) -> None:
            line = [sys.executable, "-m", "gpu_detect", *map(str, words)]
            subprocess.run(line, env=environment() | bytecode, capture_output=True, check=True)

        def small_scan() -> None:
            with _scratch() as output:
                command("scan", archive, "-o", output / "result")

        runs = {
            "--help": partial(command, "--help"),
            f"a scan of {SMALL.size:,} samples": small_scan,
        }
        jobs = [Job(name, 1, run, clock=perf_counter) for name, run in runs.items()]
        for speed in race(jobs, setup.repeats):
            yield Figure(f"Seconds for {speed.name}", speed.seconds)


def gpu(setup: Setup) -> Results:
    if "cuda" not in usable_backends():
        yield "No GPU could be used, so none was measured."
        return
    load = Workload(setup.channels, setup.length)
    signal = load.samples()
    with _scratch() as folder:
        timed = time_gpu(signal, load.write(folder / "archive.zarr"), setup.repeats)
    f1 = load.f1(gd.detect(signal, backend="cuda"))
    for name, rate in timed["samples_per_second"].items():
        yield Speed(f"cuda, {name.replace('_', ' ')}", load.size, load.size / rate, f1)
    yield Figure("Share of the GPU's memory bandwidth reached", timed["bandwidth_share"])
    copying = timed["copy_bytes_per_second"] / 1e9
    yield f"The GPU is {timed['device']}, on which a plain copy moves {copying:.0f} GB/s."
