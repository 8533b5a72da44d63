"""Keep Dask workers running as processes of this machine, which listen only on loopback."""

import logging
import os
from contextlib import suppress
from typing import Any

from distributed import Nanny, Scheduler, SpecCluster, Status

from gpu_detect.errors import require
from gpu_detect.kernels import backends
from gpu_detect.kernels.cuda.device import WORKER_NUMBER

LOOPBACK = "127.0.0.1"
# A scheduler always serves HTTP, with or without its dashboard.
PRIVATE_HTTP = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
WORKER: dict[str, Any] = {
    "host": LOOPBACK,
    "memory_limit": 0,  # tasks keep to --memory by themselves
    "silence_logs": logging.CRITICAL,
    # A terminal sends Ctrl-C to the workers too, but it is for the client to stop them.
    "preload": ["import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"],
}
MOST_FAILED_STARTS = 5


class Processes:
    """A worker for each of `environments`, which hold variables to set in its process."""

    def __init__(self, environments: list[dict[str, str]], threads: int) -> None:
        self.cluster = SpecCluster(
            scheduler={"cls": Scheduler, "options": {"host": LOOPBACK, **PRIVATE_HTTP}},
            silence_logs=logging.CRITICAL,
        )
        self.threads, self._failed_starts = threads * len(environments), 0
        for number, variables in enumerate(environments):
            # Dask sets these after importing the user's script. If that has started CUDA, it is too
            # late to hide any GPU, and the number decides.
            env = {**variables, WORKER_NUMBER: str(number)}
            options = {"nthreads": threads, "env": env, **WORKER}
            self.cluster.worker_spec[number] = {"cls": Nanny, "options": options}

    def close(self) -> None:
        with suppress(AssertionError):  # Dask's last step, which a worker still starting fails
            self.cluster.close()

    def tend(self) -> None:
        """Start the workers that are missing. Dask restarts one only if it had fully started."""
        try:
            self.cluster.sync(self._start_missing)
            self._failed_starts = 0
        except RuntimeError as error:
            self._failed_starts += 1
            if self._failed_starts >= MOST_FAILED_STARTS and not self.cluster.observed:
                raise ConnectionError(
                    f"the worker processes do not start ({error.__cause__ or error}). "
                    'A script that starts them needs the guard if __name__ == "__main__"'
                ) from None

    async def _start_missing(self) -> None:
        for name, nanny in list(self.cluster.workers.items()):
            if nanny.status in (Status.closed, Status.failed):
                del self.cluster.workers[name]
        await self.cluster


def visible_gpus() -> list[str]:
    """Each usable device, as CUDA_VISIBLE_DEVICES would name it."""
    backends.resolve("cuda")  # says what is missing, if there is none
    count = require("cupy", "cuda13", "a GPU cluster").cuda.runtime.getDeviceCount()
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    return [n.strip() for n in listed.split(",")][:count] if listed else [*map(str, range(count))]
