"""Join a Dask cluster, or start one for the length of a scan."""

import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Nanny, Scheduler, SpecCluster

from gpu_detect.archive.options import RunOptions
from gpu_detect.archive.reader import without_secrets
from gpu_detect.archive.remote import Remote
from gpu_detect.errors import InputError, require
from gpu_detect.kernels import backends

LOOPBACK = "127.0.0.1"
# A scheduler always serves HTTP, with or without its dashboard.
PRIVATE_HTTP = f"{LOOPBACK}:0"
# Threads decode on the host. More than this to a GPU only compete for its link.
MOST_THREADS_PER_GPU = 8


@contextmanager
def connect(options: RunOptions, client: Client | None) -> Iterator[Remote]:
    """A given client is left open. Anything started here is stopped afterwards."""
    with ExitStack() as stack:
        if options.cluster:
            cluster, threads = _STARTERS[options.cluster](options, stack)
            client = stack.enter_context(Client(cluster, set_as_default=False))
            yield Remote(client, threads, options.memory, None)
        else:
            client = client or stack.enter_context(_join(str(options.scheduler)))
            yield Remote(client, 1, options.memory, options.workers)


def _join(scheduler: str) -> Client:
    is_file = os.path.isfile(scheduler)
    if not is_file and ":" not in scheduler:
        raise InputError(
            f"the scheduler {scheduler} is neither an existing scheduler file nor an address "
            "such as tcp://host:8786"
        )
    try:
        where = {"scheduler_file" if is_file else "address": scheduler}
        return Client(**where, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            without_secrets(f"cannot reach the scheduler {scheduler} ({error}). Is it running?")
        ) from None


def _local(options: RunOptions, stack: ExitStack) -> tuple[SpecCluster, int]:
    processes = options.workers or CPU_COUNT
    cluster = LocalCluster(
        n_workers=processes,
        threads_per_worker=1,
        processes=True,
        host=LOOPBACK,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": PRIVATE_HTTP},
        memory_limit=0,  # tasks keep to --memory by themselves
        silence_logs=logging.ERROR,
    )
    return stack.enter_context(cluster), processes


def _per_gpu(options: RunOptions, stack: ExitStack) -> tuple[SpecCluster, int]:
    devices = _visible_gpus()
    threads = options.workers or max(1, min(MOST_THREADS_PER_GPU, CPU_COUNT // len(devices)))
    each = {"nthreads": threads, "host": LOOPBACK, "memory_limit": 0}
    cluster = SpecCluster(
        scheduler={
            "cls": Scheduler,
            "options": {"host": LOOPBACK, "dashboard": False, "dashboard_address": PRIVATE_HTTP},
        },
        workers={
            f"gpu-{device}": {
                "cls": Nanny,
                "options": each
                | {"env": {"CUDA_VISIBLE_DEVICES": device}, "silence_logs": logging.ERROR},
            }
            for device in devices
        },
        silence_logs=logging.ERROR,
    )
    return stack.enter_context(cluster), threads * len(devices)


def _visible_gpus() -> list[str]:
    """Each usable device, as CUDA_VISIBLE_DEVICES would name it."""
    backends.resolve("cuda")  # says what is missing, if there is none
    count = require("cupy", "cuda13", "a GPU cluster").cuda.runtime.getDeviceCount()
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    return [n.strip() for n in listed.split(",")][:count] if listed else [*map(str, range(count))]


def slurm_cluster(arguments: dict[str, Any]) -> SpecCluster:
    """A scheduler that is ready to submit jobs, and has submitted none."""
    jobqueue = require("dask_jobqueue", "cluster", "a SLURM cluster")
    scheduler = {"dashboard": False, "dashboard_address": PRIVATE_HTTP}
    scheduler |= arguments.get("scheduler_options", {})
    try:
        # With several processes to a job, Dask would not replace a job that it had lost.
        return jobqueue.SLURMCluster(
            **{"processes": 1, **arguments, "scheduler_options": scheduler}
        )
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"the slurm options are not usable: {error}") from None


def _slurm(options: RunOptions, stack: ExitStack) -> tuple[SpecCluster, int]:
    if not shutil.which("sbatch"):
        raise InputError("a SLURM cluster needs the sbatch command. Run this on a login node")
    cluster: Any = stack.enter_context(slurm_cluster(options.slurm or {}))
    jobs = options.workers or 1

    async def submit() -> None:
        cluster.scale(jobs=jobs)
        await cluster  # Dask would otherwise only log a refused job, and wait for ever

    try:
        cluster.sync(submit)
    except RuntimeError as error:
        said = str(error).rpartition("stderr:")[2].strip()
        raise InputError(f"SLURM refused a job: {said}. Check the slurm options") from None
    cluster.adapt(minimum_jobs=jobs, maximum_jobs=jobs)  # replaces jobs that reach their walltime
    return cluster, jobs * (options.slurm or {}).get("cores", 1)


_STARTERS = {"local": _local, "gpu": _per_gpu, "slurm": _slurm}
