"""Join a Dask cluster, or start one for the length of a scan."""

import json
import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Nanny, Scheduler, SpecCluster

from gpu_detect.archive.options import RunOptions
from gpu_detect.archive.reader import without_secrets
from gpu_detect.archive.remote import Remote
from gpu_detect.archive.slurm import PRIVATE_HTTP, Jobs, slurm_cluster
from gpu_detect.errors import InputError, require
from gpu_detect.kernels import backends

LOOPBACK = "127.0.0.1"
# Threads decode on the host. More than this to a GPU only compete for its link.
MOST_THREADS_PER_GPU = 8
WORKER: dict[str, Any] = {
    "host": LOOPBACK,
    "memory_limit": 0,  # tasks keep to --memory by themselves
    "silence_logs": logging.ERROR,
    # A terminal sends Ctrl-C to the workers too, but it is for the client to stop them.
    "preload": ["import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"],
}


@contextmanager
def connect(options: RunOptions, client: Client | None) -> Iterator[Remote]:
    """A given client is left open. Anything started here is stopped afterwards."""
    with ExitStack() as stack:
        if client is None:  # or it would log tracebacks of the faults that the scan reports
            log = logging.getLogger("distributed.client")
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)
        if options.cluster == "slurm":
            arguments, count = options.slurm or {}, options.workers or 1
            cluster = stack.enter_context(slurm_cluster(arguments))
            tend = Jobs(cluster, count, arguments.get("log_directory")).tend
            threads = count * arguments.get("cores", 1)
        elif options.cluster:
            cluster, threads = (_per_gpu if options.cluster == "gpu" else _local)(options)
            stack.enter_context(cluster)
            tend = None
        else:
            client = client or stack.enter_context(_join(str(options.scheduler)))
            yield Remote(client, 1, options.memory, most=options.workers)
            return
        client = stack.enter_context(Client(cluster, set_as_default=False))
        yield Remote(client, threads, options.memory, tend=tend)


def _join(scheduler: str) -> Client:
    is_file = os.path.isfile(scheduler)
    if not is_file and ":" not in scheduler:
        raise InputError(
            f"the scheduler {scheduler} is neither an existing scheduler file nor an address "
            "such as tcp://host:8786"
        )
    if is_file:
        _check_scheduler_file(scheduler)
    try:
        where = {"scheduler_file" if is_file else "address": scheduler}
        return Client(**where, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            without_secrets(f"cannot reach the scheduler {scheduler} ({error}). Is it running?")
        ) from None


def _check_scheduler_file(path: str) -> None:
    """Dask gives an obscure error for a file that is not a scheduler's."""
    try:
        with open(path, "rb") as file:
            json.load(file)["address"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is not a scheduler file. Give the one that dask scheduler --scheduler-file "
            "wrote, or an address"
        ) from None


def _local(options: RunOptions) -> tuple[SpecCluster, int]:
    processes = options.workers or CPU_COUNT
    cluster = LocalCluster(
        n_workers=processes,
        threads_per_worker=1,
        processes=True,
        dashboard_address=None,
        scheduler_kwargs=PRIVATE_HTTP,
        **WORKER,
    )
    return cluster, processes


def _per_gpu(options: RunOptions) -> tuple[SpecCluster, int]:
    devices = _visible_gpus()
    threads = options.workers or max(1, min(MOST_THREADS_PER_GPU, CPU_COUNT // len(devices)))
    cluster = SpecCluster(
        scheduler={
            "cls": Scheduler,
            "options": {"host": LOOPBACK, **PRIVATE_HTTP},
        },
        workers={
            f"gpu-{device}": {
                "cls": Nanny,
                "options": {"nthreads": threads, "env": {"CUDA_VISIBLE_DEVICES": device}, **WORKER},
            }
            for device in devices
        },
        silence_logs=logging.ERROR,
    )
    return cluster, threads * len(devices)


def _visible_gpus() -> list[str]:
    """Each usable device, as CUDA_VISIBLE_DEVICES would name it."""
    backends.resolve("cuda")  # says what is missing, if there is none
    count = require("cupy", "cuda13", "a GPU cluster").cuda.runtime.getDeviceCount()
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    return [n.strip() for n in listed.split(",")][:count] if listed else [*map(str, range(count))]
