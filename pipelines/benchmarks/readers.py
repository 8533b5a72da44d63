"""Compare ways to read a Zarr archive, and a whole scan, on the same stores in one run.

    python -m pipelines.benchmarks.readers [--channels 32] [--length 4194304] [--repeats 3]

Each reader takes the array one channel at a time, in one thread, and may use threads of its own.
CPU time is what counts for a scan, which keeps every core busy with reading or detection.
The zarrs and tensorstore packages are measured if they are installed.
"""

import argparse
import importlib.util
import os
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import zarr
from zarr.codecs import BloscCodec, ZstdCodec

import gpu_detect as gd
from gpu_detect.sources.open import open_source
from gpu_detect.sources.options import ReadOptions
from pipelines.benchmarks.workloads import Workload

LAYOUTS = {
    "zstd": {"chunks": (1, 1 << 18), "compressors": ZstdCodec()},
    "zstd, small chunks": {"chunks": (1, 1 << 13), "compressors": ZstdCodec()},
    "zstd, sharded": {"chunks": (1, 1 << 16), "shards": (1, 1 << 20), "compressors": ZstdCodec()},
    "Blosc LZ4": {
        "chunks": (1, 1 << 18),
        "compressors": BloscCodec(cname="lz4", shuffle="shuffle"),
    },
}


def zarr_python(path):
    return zarr.open_array(path, mode="r").__getitem__


def zarrs(path):
    with zarr.config.set({"codec_pipeline.path": "zarrs.ZarrsCodecPipeline"}):
        return zarr_python(path)


def tensorstore(path):
    import tensorstore as ts

    array = ts.open({"driver": "zarr3", "kvstore": {"driver": "file", "path": str(path)}}).result()
    return lambda channel: array[channel].read().result()


def gpu_detect(path):
    source = open_source(path, ReadOptions(), -1)
    return lambda channel: source.read((slice(channel, channel + 1),), 0, source.length)[0]


def read_all(read, channels):
    for channel in range(channels):
        read(channel)


def timed(work):
    """Seconds on the clock, and on all cores together."""
    started, used = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - started, time.process_time() - used


def compare(folder, channels, length, layout, repeats):
    """The best clock and CPU time of each reader and of a scan, taken in turn."""
    path = Workload(channels, length).write(folder / "archive.zarr", **layout)
    array, jobs = zarr.open_array(path, mode="r"), {}
    for reader in (zarr_python, zarrs, tensorstore, gpu_detect):
        if reader is zarr_python or importlib.util.find_spec(reader.__name__):
            read = reader(path)
            np.testing.assert_array_equal(read(channels - 1), array[channels - 1])
            jobs[reader.__name__.replace("_", "-")] = partial(read_all, read, channels)
    scan = jobs["whole scan"] = partial(gd.scan, path, folder / "result", axis=-1, overwrite=True)
    scan()  # imports what a scan needs
    rounds = [[timed(job) for job in jobs.values()] for _ in range(repeats)]
    return dict(zip(jobs, np.min(rounds, axis=0), strict=True))


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--channels", type=int, default=32)
    parser.add_argument("--length", type=int, default=1 << 22)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    samples = args.channels * args.length
    print(f"{args.channels} channels of {args.length:,} float32 samples, {os.cpu_count()} cores\n")
    print("| Store | Reader | CPU ns a sample | Clock ns a sample | Clock against zarr-python |")
    print("|---|---|---|---|---|")
    for name, layout in LAYOUTS.items():
        with tempfile.TemporaryDirectory() as folder:
            times = compare(Path(folder), args.channels, args.length, layout, args.repeats)
        for reader, (clock, cpu) in times.items():
            figures = f"{cpu / samples * 1e9:.1f} | {clock / samples * 1e9:.1f}"
            print(f"| {name} | {reader} | {figures} | {clock / times['zarr-python'][0]:.2f} |")


if __name__ == "__main__":
    main()
