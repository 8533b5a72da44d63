"""The benchmark's section on archives that grow by the day: many files, and one more day."""

import os
import shutil
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import pandas as pd
import zarr

import gpu_detect as gd
from gpu_detect.archive.results import Run
from pipelines.benchmarks.archives import CORES
from pipelines.benchmarks.timing import Figure, Job, Results, Setup, Speed, race
from pipelines.benchmarks.workloads import Workload

YEAR, SECONDS = 365, 86_400
CHANNELS = 8  # in the daily files
# The last tile is scanned again, and its length goes round in three days.
DAYS_ADDED = 3
START = pd.Timestamp("2025")


def daily(setup: Setup) -> Results:
    scale = setup.gigabyte / 10**9
    days = max(4, round(YEAR * scale))
    with TemporaryDirectory(prefix="gpu-detect-benchmark-") as scratch:
        for name, interval in ("a second", 1), ("a minute", 60):
            folder = Path(scratch, name)
            yield from _files_against_zarr(folder, days, interval, name, min(setup.repeats, 3))
            shutil.rmtree(folder)
        yield from _one_more_day(Path(scratch), days, max(2, round(80 * scale)))


def _scan(archive: Path, output: Path) -> Run:
    return gd.scan(archive, output, backend="cpu", workers=CORES)


def _files_against_zarr(folder: Path, days: int, interval: int, name: str, repeats: int) -> Results:
    """Neither is compressed, both have time first, and a chunk of the store is a day."""
    import netCDF4

    day = SECONDS // interval
    load = Workload(CHANNELS, days * day)
    samples = load.samples().T
    (folder / "files").mkdir(parents=True)
    for number, date in enumerate(pd.date_range(START, periods=days)):
        with netCDF4.Dataset(folder / "files" / f"{date:%Y-%m-%d}.nc", "w") as file:
            file.createDimension("time", day)
            file.createDimension("channel", CHANNELS)
            times = file.createVariable("time", "i4", ["time"])
            times[:], times.units = np.arange(0, SECONDS, interval), f"seconds since {date}"
            file.createVariable("x", "f4", ["time", "channel"])[:] = samples[number * day :][:day]
    layout = {"chunks": (day, CHANNELS), "dimension_names": ("time", "channel")}
    group = _group_with_times(folder / "store", days, interval)
    group.create_array("x", data=samples, compressors=None, **layout)
    del samples

    def job(title: str, archive: Path) -> Job:
        def run() -> Run:
            return _scan(archive, folder / f"result {len(os.listdir(folder))}")

        about = f"scan, {title}, a sample {name}"
        return Job(about, load.size, run, lambda done: load.f1(done.events), perf_counter)

    jobs = [
        job(f"{days} netCDF files", folder / "files"),
        job("the same in Zarr", folder / "store"),
    ]
    files, store = race(jobs, repeats)
    yield from (files, store)
    yield Figure(f"Time of daily files over Zarr, a sample {name}", files.seconds / store.seconds)


def _group_with_times(path: Path, days: int, interval: int) -> zarr.Group:
    group = zarr.create_group(path)
    group.create_array(
        "time",
        data=np.arange(0, days * SECONDS, interval, np.int32),
        chunks=(SECONDS // interval,),
        compressors=None,
        dimension_names=("time",),
        attributes={"units": f"seconds since {START}"},
    )
    return group


def _one_more_day(folder: Path, days: int, channels: int) -> Results:
    """A store in zstd, with a chunk for each day of each channel."""
    path, whole = folder / "growing.zarr", Workload(1, (days + DAYS_ADDED) * SECONDS)
    first = whole.write(folder / "channel.zarr", chunks=(1, SECONDS))
    group = _group_with_times(path, days, 1)
    shutil.copytree(first, path / "x", ignore=shutil.ignore_patterns("c"))
    array = zarr.open_array(path / "x")

    def store(numbers: range) -> None:
        for channel in range(channels):
            (path / f"x/c/{channel}").mkdir(parents=True, exist_ok=True)
            for day in numbers:
                os.link(first / f"c/0/{day}", path / f"x/c/{channel}/{day}")
        array.resize((channels, numbers.stop * SECONDS))

    def timed() -> tuple[float, Run]:
        start = perf_counter()
        run = _scan(path, folder / "result")
        return perf_counter() - start, run

    store(range(days))
    seconds, run = timed()
    load, additions = Workload(channels, days * SECONDS), []
    size = f"{4 * load.size / 1e9:.3g} GB"
    yield Speed(f"scan, {size} in daily chunks", load.size, seconds, load.f1(run.events))
    for day in range(days, days + DAYS_ADDED):
        store(range(day, day + 1))
        group["time"].append(np.arange(day * SECONDS, (day + 1) * SECONDS, dtype=np.int32))
        added, run = timed()
        additions.append(added)
    yield Figure(f"Seconds to add a day to {size}", mean(additions))
    yield Figure(f"Time to add a day, over the scan of {size}", mean(additions) / seconds)
    yield Figure("F1 of the extended result", Workload(channels, whole.length).f1(run.events))
    yield "The growing archive repeats one channel by hard links, so no disk is measured."
