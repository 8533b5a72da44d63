"""Join a Dask cluster, or start one for the length of a scan."""

import json
import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from dask.system import CPU_COUNT
from distributed import Client

from gpu_detect.archive.options import RunOptions
from gpu_detect.archive.processes import Processes, visible_gpus
from gpu_detect.archive.remote import Remote
from gpu_detect.archive.slurm import Jobs
from gpu_detect.errors import InputError
from gpu_detect.nesting import parsed
from gpu_detect.sources.location import without_secrets

# Threads decode on the host. More than this to a GPU only compete for its link.
MOST_THREADS_PER_GPU = 8


@contextmanager
def connect(options: RunOptions, client: Client | None) -> Iterator[Remote]:
    """A given client is left open. Anything started here is stopped afterwards."""
    with ExitStack() as stack:
        if client is None:  # or it would log tracebacks of the faults that the scan reports
            log = logging.getLogger("distributed.client")
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)
        if options.cluster:
            workers = _start(options)
            stack.callback(workers.close)
            client = stack.enter_context(Client(workers.cluster, set_as_default=False))
            yield Remote(client, workers.threads, options.memory, tend=workers.tend)
        else:
            client = client or stack.enter_context(_join(str(options.scheduler)))
            yield Remote(client, 1, options.memory, most=options.workers)


def _start(options: RunOptions) -> Jobs | Processes:
    if options.cluster == "slurm":
        return Jobs(options.slurm or {}, options.workers or 1)
    if options.cluster == "local":
        return Processes([{}] * (options.workers or CPU_COUNT), threads=1)
    devices = visible_gpus()
    threads = options.workers or max(1, min(MOST_THREADS_PER_GPU, CPU_COUNT // len(devices)))
    return Processes([{"CUDA_VISIBLE_DEVICES": device} for device in devices], threads)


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
            parsed(json.loads, file.read())["address"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is not a scheduler file. Give the one that dask scheduler --scheduler-file "
            "wrote, or an address"
        ) from None
