"""Where and how a scan runs. None of these options changes its events."""

import datetime
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, fields
from os import PathLike, fspath
from typing import Any

from gpu_detect.errors import InputError
from gpu_detect.nesting import parsed
from gpu_detect.options import Options, choice, integer, option, switch, text
from gpu_detect.settings import Settings
from gpu_detect.sources.options import ReadOptions

LEAST_MEMORY = 16 * 10**6
MOST_WORKERS = 4096


def _byte_count(value: Any) -> int:
    found = re.fullmatch(r"(\d{1,18}(?:\.\d*)?)\s*(?:([kmgt])(i?))?b?", str(value).strip().lower())
    if found:
        number, prefix, binary = found.groups()
        size = int(float(number) * (1024 if binary else 1000) ** " kmgt".index(prefix or " "))
        if size >= LEAST_MEMORY:
            return size
    raise ValueError(f"give a size of at least {LEAST_MEMORY // 10**6}MB, such as 800MB or 4GiB")


def _address(value: Any) -> str:
    return text(fspath(value) if isinstance(value, PathLike) else value)


def _table(value: Any) -> dict[str, Any]:
    if isinstance(value, Mapping):
        return dict(value)
    try:
        return parsed(tomllib.loads, f"t={{{value}}}")["t"]
    except tomllib.TOMLDecodeError:
        raise ValueError('give a table, such as cores=8, memory="16GB"') from None


def _slurm_arguments(table: dict[str, Any]) -> dict[str, Any]:
    """The table as SLURMCluster takes it. An error names one key, as others may hold secrets."""
    table = {name.replace("-", "_"): item for name, item in table.items()}
    ours = {f.name for group in (Settings, ReadOptions, RunOptions) for f in fields(group)}
    for name, item in table.items():
        if name in ours - {"memory"}:
            raise InputError(f"{name} is not a slurm option. Move it above the [slurm] line")
        if name in ("cores", "processes", "job_cpu"):
            try:
                table[name] = integer(1, MOST_WORKERS)(item)
            except ValueError as error:
                raise InputError(f"slurm's {name} cannot be {item!r}: {error}") from None
        elif isinstance(item, datetime.time):  # TOML's reading of an unquoted walltime
            table[name] = item.isoformat()
    return table


@dataclass(frozen=True)
class RunOptions(Options):
    workers: int | None = option(
        None,
        integer(1, MOST_WORKERS),
        "threads (default: one a core). With --cluster: processes (local), threads a GPU (gpu) "
        "or jobs (slurm). With --scheduler: the most tasks at once",
        "N",
    )
    memory: int | None = option(
        None,
        _byte_count,
        "memory limit of each scanning process, such as 2GB (default: 400MB, and 250MB a thread)",
        "SIZE",
    )
    scheduler: str | None = option(
        None, _address, "a running Dask scheduler: its address or its scheduler file", "ADDRESS"
    )
    cluster: str | None = option(
        None,
        choice("local", "gpu", "slurm"),
        "start a Dask cluster: local (processes), gpu (one worker for each GPU) or slurm",
        "KIND",
    )
    slurm: dict[str, Any] | None = option(
        None,
        _table,
        "arguments of dask-jobqueue's SLURMCluster, such as 'cores=8, memory=\"16GB\"'",
        "TABLE",
    )
    overwrite: bool = option(
        False, switch, "replace a result that came from other input or other settings"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.scheduler and self.cluster:
            raise InputError(
                "scheduler joins a running cluster and cluster starts a new one: give only one"
            )
        if self.slurm is not None:
            object.__setattr__(self, "slurm", _slurm_arguments(self.slurm))
            if not (self.cluster or self.scheduler):
                raise InputError('the slurm options need cluster = "slurm". Add it')
