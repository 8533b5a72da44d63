"""Small archives, and ways to watch and disturb a scan of one."""

import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import zarr

from gpu_detect.archive.checkpoint import Checkpoint
from gpu_detect.archive.task import Job
from gpu_detect.detection.detector import Detector
from gpu_detect.detection.tiles import SHORTEST_TILE as TILE

PATIENCE = 300  # seconds; only a hang takes this long


def stepped(channels=3, length=3 * TILE + 1000, seed=0):
    """Noise with a step about every 20,000 samples, and others on or beside each seam."""
    rng = np.random.default_rng(seed)
    jumps = np.zeros((channels, length))
    for channel, row in enumerate(jumps):
        at = np.arange(length // 40 % 10_000 + 7 * channel, length, min(20_000, length // 2))
        at = np.r_[at, np.arange(TILE, length - 500, TILE) + channel % 3 - 1]
        row[at] = rng.choice([-8, 8], len(at))
    return (jumps.cumsum(axis=1) + rng.standard_normal(jumps.shape)).astype(np.float32)


def store(path, samples, chunks, **options):
    zarr.create_array(path, data=samples, chunks=chunks, fill_value=np.nan, **options)
    return path


def assert_same(found, expected):
    assert len(expected)
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


def watch_tasks(monkeypatch):
    """A list that collects the tasks which this process runs."""
    tasks, run = [], Job.run

    def watched(job, task, *rest):
        tasks.append(task)
        return run(job, task, *rest)

    monkeypatch.setattr(Job, "run", watched)
    return tasks


def watch_batches(monkeypatch):
    """A list that collects the samples and tiles of each call of the detector."""
    batches, scan_tiles = [], Detector.scan_tiles

    def watched(detector, samples, tiles, ticks):
        batches.append((samples, tiles))
        return scan_tiles(detector, samples, tiles, ticks)

    monkeypatch.setattr(Detector, "scan_tiles", watched)
    return batches


def interrupt_after(monkeypatch, saves):
    """Ctrl-C, once this many tasks are saved. Returns the list of their numbers."""
    saved, save, lock = [], Checkpoint.save, threading.Lock()

    def counted(checkpoint, outcome):
        with lock:
            if len(saved) >= saves:
                raise KeyboardInterrupt
            save(checkpoint, outcome)
            saved.append(outcome.task)

    monkeypatch.setattr(Checkpoint, "save", counted)
    return saved


def command(*arguments, program=("-m", "gpu_detect"), **options):
    line = [sys.executable, *program, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(line, **pipes | options)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name[0] != "."}
