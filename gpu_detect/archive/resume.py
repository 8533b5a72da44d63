"""Take up what an earlier scan left in the folder, but never mix the work of different scans."""

import json
from contextlib import ExitStack, closing
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

from gpu_detect import __version__
from gpu_detect.archive import growth, output
from gpu_detect.archive.checkpoint import Checkpoint, Kept
from gpu_detect.archive.results import (
    CHECKPOINT,
    FORMAT,
    PROGRAM,
    SUMMARY,
    Damaged,
    Run,
    open_result,
)
from gpu_detect.archive.task import Job
from gpu_detect.errors import InputError
from gpu_detect.settings import Settings
from gpu_detect.sources.source import Source

CHANGED = "input that has changed since"
# These keys of an input's description follow from its data, and not from the options.
MEASURED = ("shape", "dtype", "files")
# What a read option means where it is not given, or is newer than the earlier scan.
DEFAULTS = {"absent_chunks": "missing", "bad_rows": "refuse"}


class Earlier(NamedTuple):
    """What must be known of a folder's work before the input is opened."""

    state: dict[str, Any] | None = None  # for `open_source`
    has_margins: bool = True  # a checkpoint of format 1 read nothing beyond its range
    described: dict[str, Any] | None = None  # its input, unless that work is to be replaced


def glance(folder: Path, overwrite: bool) -> Earlier:
    """Any fault is left for `earlier_work` to report."""
    try:
        if (folder / CHECKPOINT).is_file():
            with output.locked(folder):
                if checkpoint := Checkpoint.load(folder / CHECKPOINT):
                    with closing(checkpoint):
                        header = checkpoint.header
                    return _known(header, overwrite)._replace(has_margins="state" in header)
        return Earlier() if overwrite else _known(open_result(folder).summary, overwrite)
    except (InputError, OSError, KeyError):
        return Earlier()


def _known(header: dict[str, Any], overwrite: bool) -> Earlier:
    state = header.get("state", {"input": {"location": header["input"]["location"]}})
    return Earlier(state["input"], described=None if overwrite else header["input"])


def identify(job: Job, variable: str | None) -> dict[str, Any]:
    """What the events depend on: the first keys of run.json and of the checkpoint's header."""
    grid = job.detector.grid
    return {
        "program": PROGRAM,
        "format": FORMAT,
        "version": __version__,
        "input": json.loads(json.dumps(job.source.describe())),
        "fingerprint": job.source.fingerprint(),
        "settings": _as_json(job.detector.settings),
        "tile": {"step": grid.step, "margin": grid.margin},
        "state": growth.state_of(job, variable),
    }


def earlier_work(
    folder: Path, job: Job, identity: dict[str, Any], overwrite: bool, opened: ExitStack
) -> Run | Checkpoint | Kept | None:
    """This scan's complete result, its checkpoint, or what it keeps of a scan of less data.

    None means that it must start afresh. `opened` closes any checkpoint.
    """
    why = None
    earlier: Run | Checkpoint | None = None
    try:
        if checkpoint := Checkpoint.load(folder / CHECKPOINT):
            opened.callback(checkpoint.close)
            earlier, header = checkpoint, checkpoint.header
            why = _difference(header, identity, checkpoint.backends())
            around_holes = header.get("around_holes")
            if why == CHANGED and around_holes and _has_same_shape(header, identity):
                why = None if around_holes == _around_holes(job.source, checkpoint) else why
            if not why and header["tile"]["step"] != identity["tile"]["step"]:
                why = f"other tiles (it was begun by version {header['version']})"
            # Even with --overwrite, the same command resumes a new scan that did not reach its end.
            if not why and not (overwrite and (around_holes or "extends" in header)):
                state = {"state": identity["state"]} if "state" in header else {}
                checkpoint.amend(fingerprint=identity["fingerprint"], around_holes=None, **state)
                return checkpoint
        elif (folder / SUMMARY).exists():
            run = open_result(folder)
            why = _difference(run.summary, identity, run.summary["backends"])
            if not why and run.complete and not overwrite:
                return run
            earlier, header = run, run.summary
        if earlier and why == CHANGED and not overwrite:
            if "state" not in header:
                why += ", and a scan by that release cannot be extended"
            elif kept := _kept(folder, earlier, job, identity):
                # A result's unreadable parts are known only to its checkpoint.
                return None if isinstance(earlier, Run) and not earlier.complete else kept
    except Damaged:
        if not overwrite:
            raise
    if why and not overwrite:
        raise InputError(
            f"{folder} holds a scan of {why}. Choose another folder, or add --overwrite"
        )
    opened.close()
    return None


def _kept(folder: Path, earlier: Run | Checkpoint, job: Job, now: dict[str, Any]) -> Kept | None:
    try:
        return growth.keep(earlier, job, now["state"])
    except InputError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        name = SUMMARY if isinstance(earlier, Run) else CHECKPOINT
        raise Damaged(folder / name, f"its state has {error!r}") from None


def allow_repair(source: Source, checkpoint: Checkpoint) -> None:
    """Let a rerun accept input in which only the unreadable chunks have changed."""
    changes: dict[str, Any] = {"around_holes": _around_holes(source, checkpoint)}
    if (state := checkpoint.header.get("state")) and "files" in state["input"]:
        changes["state"] = state | {"input": source.state([h[:3] for h in checkpoint.holes()])}
    checkpoint.amend(**changes)


def _around_holes(source: Source, checkpoint: Checkpoint) -> str:
    return source.fingerprint([hole[:3] for hole in checkpoint.holes()])


def _has_same_shape(earlier: dict[str, Any], now: dict[str, Any]) -> bool:
    return all(earlier["input"].get(key) == now["input"].get(key) for key in MEASURED)


def _difference(earlier: dict[str, Any], now: dict[str, Any], backends: list[str]) -> str | None:
    """How an earlier scan, made on `backends`, differs from this one, if it does."""
    before, after, state = earlier["input"], now["input"], earlier.get("state")
    skipped = {"location", *MEASURED}
    if before["location"] != after["location"] and not _shares_a_file(state, now["state"]):
        return f"other input ({before['location']})"
    # A setting that is newer than the earlier scan had its default there.
    settings = _as_json(Settings()) | earlier["settings"]
    for name, value in now["settings"].items():
        if name != "backend" and settings[name] != value:
            return f"other settings ({name} was {_shown(settings[name])})"
    if now["settings"]["backend"] != "auto" and set(backends) - {now["settings"]["backend"]}:
        return f"other settings (it ran on {' and '.join(backends)})"
    if state and "files" in after:  # each file has its own, and new ones may bring variables
        skipped |= {"time_axis", "times"}
        skipped |= {"variable"} if state.get("variable") == now["state"]["variable"] else set()
    for name in (name for name in before | after if name not in skipped):
        was, given = (
            DEFAULTS.get(name) if i.get(name) is None else i[name] for i in (before, after)
        )
        if was != given:
            return f"other input ({name} was {_shown(was)})"
    is_from_the_end = isinstance(after["start"], int) and after["start"] < 0
    if state and is_from_the_end and state["reported"][0] != now["state"]["reported"][0]:
        return f"another range (it began at index {state['reported'][0]})"
    is_same = earlier["fingerprint"] == now["fingerprint"] and _has_same_shape(earlier, now)
    return None if is_same else CHANGED


def _shares_a_file(earlier: dict[str, Any] | None, now: dict[str, Any]) -> bool:
    """A list of files, as a shell makes of a glob, has no one location from day to day."""
    if not earlier or "files" not in now["input"]:
        return False
    first = earlier["input"].get("files", [[earlier["input"]["location"]]])[0][0]
    return any(path == first for path, *_ in now["input"]["files"])


def _as_json(settings: Settings) -> dict[str, Any]:
    values = {declared.name: getattr(settings, declared.name) for declared in fields(settings)}
    return json.loads(json.dumps(values, default=str))


def _shown(value: Any) -> str:
    return "not set" if value is None else json.dumps(value)[:100]
