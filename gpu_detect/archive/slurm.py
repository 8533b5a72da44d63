"""Keep a number of SLURM jobs running as Dask workers, through dask-jobqueue."""

import shutil
import subprocess
from contextlib import suppress
from time import monotonic
from typing import Any

from gpu_detect.archive.processes import PRIVATE_HTTP
from gpu_detect.errors import InputError, require

# Longer than the 15 s for which Dask waits for a lost worker to return. Also spares slurmctld.
SECONDS_BETWEEN_CHECKS = 20.0


class Jobs:
    """`count` jobs of one worker each. `arguments` are those of SLURMCluster."""

    def __init__(self, arguments: dict[str, Any], count: int) -> None:
        jobqueue = require("dask_jobqueue", "cluster", "a SLURM cluster")
        if not shutil.which("sbatch"):
            raise InputError("a SLURM cluster needs the sbatch command. Run this on a login node")
        try:
            scheduler = PRIVATE_HTTP | arguments.get("scheduler_options", {})
            # With several processes to a job, Dask would not notice a job that it had lost.
            self.cluster = jobqueue.SLURMCluster(
                **{"processes": 1, **arguments, "scheduler_options": scheduler}
            )
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"the slurm options are not usable: {error}") from None
        # Dask would log a refusal as a traceback, and then wait for ever.
        trial = _run("sbatch", "--test-only", input=self.cluster.job_script())
        if trial.returncode:
            self.close()
            said = " ".join(trial.stderr.split())
            raise InputError(f"SLURM refuses the jobs ({said}). Check the slurm options")
        self.threads = count * arguments.get("cores", 1)
        self._logs = arguments.get("log_directory") or "the working folder"
        self._checked = monotonic()
        self._vanished: list[str] | None = None
        self.cluster.scale(jobs=count)

    def close(self) -> None:
        """Cancel the jobs."""
        with suppress(AssertionError):  # Dask's last step, which a refused job does not pass
            self.cluster.close()

    def tend(self) -> None:
        """Replace the jobs whose workers were lost. Raise if no job is left to bring one."""
        if monotonic() - self._checked < SECONDS_BETWEEN_CHECKS:
            return
        with suppress(RuntimeError):  # refused just now, as by a limit on jobs: try again later
            self.cluster.sync(self._submit_missing)
        self._checked = monotonic()
        jobs = sorted(job.job_id for job in list(self.cluster.workers.values()) if job.job_id)
        is_alive = self.cluster.observed or _any_queued(jobs)
        if not is_alive and jobs == self._vanished:
            raise ConnectionError(
                f"the SLURM jobs ({', '.join(jobs) or 'none was accepted'}) ended without joining "
                f"the scan. Read their logs in {self._logs}: the nodes need the same Python "
                "environment, and an interface on which they reach this host"
            )
        self._vanished = None if is_alive else jobs

    async def _submit_missing(self) -> None:
        await self.cluster


def _any_queued(jobs: list[str]) -> bool:
    listed = _run("squeue", "--me", "--noheader", "--format=%i")
    # If SLURM cannot say, keep waiting.
    return listed.returncode != 0 or not set(jobs).isdisjoint(listed.stdout.split())


def _run(*command: str, input: str = "") -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, input=input, capture_output=True, text=True, errors="replace")
