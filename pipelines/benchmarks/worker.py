"""Do timed work in another process, which may have another version of gpu-detect.

`Worker` runs this file there, so it imports nothing from the checkout but gpu_detect. Each request
and each answer is a line of JSON.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
# The idle threads of a linear algebra library spin, which would count as CPU time.
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def environment(checkout: bool = True) -> dict[str, str]:
    """For a process that imports the checkout's gpu_detect, or else its interpreter's own."""
    path = {"PYTHONPATH": str(ROOT) if checkout else "", "PYTHONSAFEPATH": "1"}
    return os.environ | ONE_THREAD | path


class Worker:
    def __init__(self, python: str, variables: dict[str, str]) -> None:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen([python, __file__], env=variables, text=True, **pipes)

    def ask(self, request: str, *arguments: Any) -> Any:
        print(json.dumps([request, *arguments], default=str), file=self.process.stdin, flush=True)
        if not (answer := self.process.stdout.readline()):
            raise RuntimeError(f"{self.process.args[0]} failed to {request} {arguments}")
        return json.loads(answer)

    def cpu_seconds(self) -> float:
        return self.ask("cpu_seconds")

    def close(self) -> None:
        self.process.communicate()


@cache
def _signals(path: str) -> list[np.ndarray]:
    with np.load(path) as arrays:
        return list(arrays.values())


class Requests:
    """What a worker can be asked. The events are fetched afterwards, outside the timing."""

    def __init__(self) -> None:
        import gpu_detect

        self.gd, self.tables = gpu_detect, lambda: []

    def cpu_seconds(self) -> float:
        return time.process_time()

    def detect(self, path: str, settings: dict[str, Any]) -> None:
        tables = [self.gd.detect(x, backend="cpu", axis=-1, **settings) for x in _signals(path)]
        self.tables = lambda: tables

    def stream(self, path: str, block: int) -> None:
        (x,), stream = _signals(path), self.gd.Stream(backend="cpu")
        tables = [stream.push(x[at : at + block]) for at in range(0, len(x), block)]
        tables.append(stream.flush())
        self.tables = lambda: tables

    def scan(self, path: str, folder: str) -> None:
        # A new folder each time, because a finished scan is returned at once.
        run = self.gd.scan(path, Path(tempfile.mkdtemp(dir=folder), "result"), backend="cpu")
        self.tables = lambda: [run.events]

    def events(self) -> list[list[int]]:
        """The channel and the index of each event of the last work."""
        tables = (table for table in self.tables() if len(table))
        return [row for table in tables for row in table[["channel", "index"]].to_numpy().tolist()]


if __name__ == "__main__":
    answers, sys.stdout = sys.stdout, sys.stderr  # whatever the work prints is no answer
    requests = Requests()
    for line in sys.stdin:
        name, *given = json.loads(line)
        print(json.dumps(getattr(requests, name)(*given)), file=answers, flush=True)
