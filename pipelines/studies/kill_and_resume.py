"""Kill a scan's client and workers at random moments, and check that the events never change.

    python pipelines/studies/kill_and_resume.py [--kills 50] [--seed 0]

Scans alternate between threads and a local cluster. Each is killed and resumed until it finishes,
and its table is then compared with that of an undisturbed scan. Needs the 'cluster' extra.
"""

import argparse
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import zarr

CHANNELS, LENGTH = 32, 1 << 22
PATIENCE = 900  # seconds, after which a scan is taken to hang


def write_archive(path: Path, rng: np.random.Generator) -> None:
    array = zarr.create_array(path, shape=(CHANNELS, LENGTH), chunks=(1, 1 << 19), dtype="f4")
    for channel in range(CHANNELS):
        steps = np.repeat(rng.normal(0, 4, LENGTH >> 13), 1 << 13)
        array[channel] = np.roll(steps, rng.integers(1 << 13)) + rng.standard_normal(LENGTH)


def start_scan(archive: Path, output: Path, *flags: str) -> psutil.Popen:
    command = [sys.executable, "-m", "gpu_detect", "scan", archive, "-o", output, *flags]
    with open(output.with_suffix(".log"), "a") as log:
        return psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=log, start_new_session=True)


def wait_for_work(scan: psutil.Popen, output: Path) -> None:
    """Return once this attempt has written to the checkpoint, or has ended."""
    started = time.time()
    while scan.poll() is None and time.time() < started + PATIENCE:
        with suppress(FileNotFoundError):
            if (output / "checkpoint.sqlite-wal").stat().st_mtime > started:
                return
        time.sleep(0.005)


def workers_of(scan: psutil.Popen) -> list[psutil.Process]:
    try:
        return [child for child in scan.children() if "spawn_main" in " ".join(child.cmdline())]
    except psutil.Error:
        return []


def disturb(scan: psutil.Popen, chance: random.Random) -> str:
    workers = workers_of(scan)
    if workers and chance.random() < 0.7:
        with suppress(psutil.NoSuchProcess):
            chance.choice(workers).kill()
        return "worker, SIGKILL"
    # As from a terminal, Ctrl-C goes to the whole process group.
    victim, send, sent = chance.choice(
        [
            ("client", os.kill, signal.SIGKILL),
            ("client", os.kill, signal.SIGTERM),
            ("all processes", os.killpg, signal.SIGKILL),
            ("all processes", os.killpg, signal.SIGINT),
        ]
    )
    send(scan.pid, sent)
    scan.wait(PATIENCE)
    deadline = time.time() + PATIENCE
    while any(map(is_running, workers)):
        if time.time() > deadline:
            sys.exit(f"workers outlived their client after {sent.name}")
        time.sleep(0.05)
    return f"{victim}, {sent.name}"


def is_running(process: psutil.Process) -> bool:
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    chance, kills, scans, wrong = random.Random(args.seed), Counter[str](), 0, 0

    with tempfile.TemporaryDirectory() as scratch:
        archive, calm = Path(scratch, "archive.zarr"), Path(scratch, "calm")
        write_archive(archive, np.random.default_rng(args.seed))
        scan = start_scan(archive, calm)
        wait_for_work(scan, calm)
        started = time.perf_counter()
        if scan.wait(PATIENCE):
            sys.exit(calm.with_suffix(".log").read_text())
        duration = time.perf_counter() - started
        expected = pd.read_parquet(calm / "events.parquet")

        while kills.total() < args.kills:
            scans += 1
            output = Path(scratch, f"scan-{scans}")
            cluster = ["--cluster", "local"] if scans % 2 == 0 else []
            status = None
            while status != 0:
                scan = start_scan(archive, output, "--workers", chance.choice("123"), *cluster)
                wait_for_work(scan, output)
                expect_success = True
                while scan.poll() is None and kills.total() < args.kills:
                    time.sleep(chance.uniform(0, duration / 4))
                    if scan.poll() is None:
                        kills[victim := disturb(scan, chance)] += 1
                        expect_success = victim.startswith("worker")
                        if expect_success:
                            wait_for_work(scan, output)
                status = scan.wait(PATIENCE)
                if status and expect_success:
                    sys.exit(f"exit status {status}:\n{output.with_suffix('.log').read_text()}")
            same = pd.read_parquet(output / "events.parquet").equals(expected)
            wrong += not same
            print(f"scan {scans}, {kills.total()} kills so far: {'same' if same else 'DIFFERENT'}")

    for victim, count in sorted(kills.items()):
        print(f"{count:3} x {victim}")
    print(f"{scans - wrong} of {scans} scans gave the undisturbed {len(expected):,} events")
    return 1 if wrong else 0


if __name__ == "__main__":
    raise SystemExit(main())
