"""The benchmark's sections on archives: `scan`, large scans, start-up and a GPU."""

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
from pipelines.benchmark_memory import Results, Scale, usable_backends
from pipelines.gpu_timing import time_gpu
from pipelines.timing import Figure, Job, Speed, race
from pipelines.workloads import Workload

CORES = 2
SMALL = Workload(4, 100_000)
# Run in a process of its own, which imports only what a scan does.
MEASURED_SCAN = f"""
import json, resource, sys, time
import gpu_detect as gd
from gpu_detect.archive.results import Run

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


def scan(scale: Scale) -> Results:
    headline = Workload(scale.channels, scale.length)
    variants = {
        "a step every 500 samples": replace(headline, every=500),
        "1% NaN": replace(headline, missing=0.01),
        "int16": replace(headline, dtype="int16"),
        "time first": replace(headline, time_first=True),
        f"{scale.short_channels:,} channels of 2,000": Workload(scale.short_channels, 2000),
    }
    with _scratch() as folder:

        def job(name: str, load: Workload, path: Path, workers: int = CORES) -> Job:
            def run() -> Run:
                # A new folder each time, because a finished scan is returned at once.
                output = folder / f"result {len(os.listdir(folder))}"
                return gd.scan(path, output, backend="cpu", workers=workers)

            return Job(f"scan, {name}", load.size, run, lambda done: load.f1(done.events))

        def read() -> None:
            array = zarr.open_array(archive, mode="r")
            for channel in range(headline.channels):
                array[channel]

        archive = headline.write(folder / "headline.zarr")
        jobs = [
            Job("zarr-python, reading only", headline.size, read),
            job("headline", headline, archive),
            job("one worker", headline, archive, workers=1),
            *(job(name, load, load.write(folder / name)) for name, load in variants.items()),
        ]
        reading, both, one, *others = speeds = race(jobs, scale.repeats)
    yield from speeds
    yield Figure("Time of scan over zarr-python's read", both.seconds / reading.seconds, most=1.5)
    yield Figure("Rate of scan, two workers over one", both.rate / one.rate, least=1.7)
    for other in others:
        yield Figure(f"Rate of {other.name}, over the headline", other.rate / both.rate, 1 / 3)


def large(scale: Scale) -> Results:
    channels = -(-scale.gigabyte // (4 * scale.length))
    loads = Workload(channels, scale.length), Workload(10 * channels, scale.length)
    with _scratch() as folder:
        warm_up = SMALL.write(folder / "warm-up")
        gd.scan(warm_up, folder / "compiled", backend="cpu")  # the compiler has its own memory

        def measure(load: Workload, archive: Path) -> tuple[float, int, float]:
            with _scratch() as output:
                command = [sys.executable, "-c", MEASURED_SCAN, warm_up, archive, output]
                seconds, peak = json.loads(subprocess.check_output(command))
                return seconds, peak, load.f1(pd.read_parquet(output / "result/events.parquet"))

        archives = {load: load.write_repeating(folder / str(load.channels)) for load in loads}
        rounds = [[measure(*p) for p in archives.items()] for _ in range(min(scale.repeats, 2))]
    times, peaks, names = [], [], [f"{4 * load.size / 1e9:.3g} GB" for load in loads]
    for name, load, runs in zip(names, loads, zip(*rounds, strict=True), strict=True):
        seconds, _, f1 = min(runs)
        times.append(seconds)
        peaks.append(max(peak for _, peak, _ in runs))
        yield Speed(f"scan, {name}", load.size, seconds, f1)
    pair = f"{names[1]} over {names[0]}"
    yield Figure(f"Time of scan, {pair}", times[1] / times[0], most=11)
    yield Figure(f"Peak memory, {pair}", peaks[1] / peaks[0], least=0.8, most=1.2)
    yield Figure(f"Peak memory at {names[1]}, in GB", peaks[1] / 1e9, most=1)
    yield "The two large archives repeat one channel by hard links, so no disk is measured."


def startup(scale: Scale) -> Results:
    with _scratch() as folder:
        archive = SMALL.write(folder / "small.zarr")
        # An installed package has its bytecode. Here the first run writes it, in a folder apart.
        usual = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder)}

        def command(*words: object, **variables: str) -> str:
            line = [sys.executable, "-m", "gpu_detect", *map(str, words)]
            done = subprocess.run(line, env=usual | variables, capture_output=True, text=True)
            if done.returncode:
                raise RuntimeError(done.stderr)
            return done.stderr

        def small_scan(**variables: str) -> str:
            with _scratch() as output:
                return command("scan", archive, "-o", output / "result", **variables)

        jobs = [Job("--help", 1, partial(command, "--help")), Job("scan", 1, small_scan)]
        helping, scanning = race(jobs, scale.repeats)
        yield Figure("Seconds for --help", helping.seconds, most=0.3)
        yield Figure(f"Seconds for a scan of {SMALL.size:,} samples", scanning.seconds, most=2)
        if scale.first_compilation:
            start = perf_counter()
            said = small_scan(NUMBA_CACHE_DIR=str(folder / "empty cache"))
            compiling = perf_counter() - start - scanning.seconds
            yield Figure("Seconds more for the first-ever compilation", compiling, most=30)
            yield Figure("Messages that say so", said.count("compiling"), least=1)


def gpu(scale: Scale) -> Results:
    if "cuda" not in usable_backends():
        yield "No GPU could be used, so none was measured."
        return
    load = Workload(scale.channels, scale.length)
    signal = load.samples()
    with _scratch() as folder:
        timed = time_gpu(signal, load.write(folder / "archive.zarr"), scale.repeats)
    f1 = load.f1(gd.detect(signal, backend="cuda"))
    for name, rate in timed["samples_per_second"].items():
        yield Speed(f"cuda, {name.replace('_', ' ')}", load.size, load.size / rate, f1)
    yield Figure("Share of the GPU's memory bandwidth reached", timed["bandwidth_share"])
    copying = timed["copy_bytes_per_second"] / 1e9
    yield f"The GPU is {timed['device']}, on which a plain copy moves {copying:.0f} GB/s."
