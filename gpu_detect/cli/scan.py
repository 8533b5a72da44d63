"""`gpu-detect scan`."""

import argparse
import json
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from gpu_detect.archive import words
from gpu_detect.archive.groups import group_lines
from gpu_detect.archive.options import RunOptions
from gpu_detect.archive.results import Run, as_text
from gpu_detect.cli.config import read_config
from gpu_detect.cli.flags import add_flags, given_flags
from gpu_detect.errors import InputError
from gpu_detect.settings import Settings
from gpu_detect.sources.options import ReadOptions
from gpu_detect.terminal import printable

if TYPE_CHECKING:
    from gpu_detect.archive.scan import Scan

GROUPS = {"detection": Settings, "reading the input": ReadOptions, "running": RunOptions}
PARTS_LEFT = 3
UNSCANNED_SHOWN = 10
KINDS = {"0": "step", "1": "slope change"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input",
        metavar="INPUT",
        nargs="+",
        help="a Zarr store, or a netCDF, HDF5, .npy, Parquet or CSV file. Several, a folder or a "
        "glob are joined along time",
    )
    parser.add_argument(
        "-o", "--output", metavar="OUT", help="the folder for events.parquet and run.json"
    )
    parser.add_argument(
        "--config",
        metavar="FILE|PRESET",
        help="a TOML file of options, or a preset such as hum. Flags override it",
    )
    parser.add_argument("--dry-run", action="store_true", help="print the plan, and scan nothing")
    parser.add_argument("--json", action="store_true", help="print the summary or plan as JSON")
    for title, group in GROUPS.items():
        add_flags(parser, title, group)
    parser.epilog = (
        "The same command resumes an interrupted scan, and extends a finished one if the input has "
        "grown. Exit status: 0 done, 1 stopped by a system error, 2 bad usage or input, 3 done "
        "except for the parts it names."
    )


def run(args: argparse.Namespace) -> int:
    if not (args.output or args.dry_run):
        raise InputError("give a folder for the result with -o OUT")
    values = read_config(args.config) if args.config else {}
    flags = given_flags(args, GROUPS.values())
    if flags.keys() & {"scheduler", "cluster"}:  # either flag overrides both keys
        values |= {"scheduler": None, "cluster": None}

    from gpu_detect.archive.scan import Scan

    values |= flags
    scan = Scan(args.input, values, follows=args.output, is_dry=args.dry_run)
    if args.dry_run:
        plan = _plan(scan)
        lines = map(printable, _plan_lines(plan))
        print(json.dumps(plan, indent=2) if args.json else "\n".join(lines))
        return 0
    result = scan.run(args.output)
    if args.json:
        print(as_text(result.summary))
    else:
        if scan.was_finished:
            print("This scan is already done. Add --overwrite to repeat it.")
        print("\n".join(summary_lines(result)))
    return 0 if result.complete else PARTS_LEFT


def summary_lines(result: Run) -> Iterator[str]:
    return map(printable, _summary_lines(result))


def _summary_lines(result: Run) -> Iterator[str]:
    summary = result.summary
    timings, tasks, missed = summary["timings"], summary["tasks"], summary["not_scanned"]
    yield (
        f"Scanned {_extent(summary)} in {timings['seconds']:.1f} s "
        f"({words.count(summary['workers'], 'thread')}, "
        f"back end {' and '.join(summary['backends']) or 'unused'})."
    )
    if extended := summary.get("extended"):
        yield f"Extended a scan of {extended['length']:,} samples, from index {extended['from']}."
    if tasks["resumed"]:
        yield f"Resumed with {tasks['resumed']:,} of {words.count(tasks['total'], 'task')} done."
    names = {"0": "spread change"} if result.settings.measure == "spread" else KINDS
    kinds = [
        words.count(number, names.get(order, f"order-{order} change"))
        for order, number in summary["events_by_order"].items()
    ]
    yield f"Found {', '.join(kinds) or 'no changes'}: {result.events_path}"
    yield from group_lines(summary.get("groups", []))
    yield from (f"Note: {note}" for note in summary["notes"])
    yield from (f"Not scanned: {words.not_scanned_line(e)}" for e in missed[:UNSCANNED_SHOWN])
    if len(missed) > UNSCANNED_SHOWN:
        yield f"Not scanned: {len(missed) - UNSCANNED_SHOWN:,} more, which run.json lists."
    if not result.complete:
        yield "Run the same command again to try just the unreadable parts."


def _extent(about: dict[str, Any]) -> str:
    files = about.get("input", {}).get("files")
    extent = f"{words.count(about['channels'], 'channel')} of {about['length']:,} samples"
    return f"{extent} from {words.count(files, 'file')}" if files else extent


def _plan(scan: "Scan") -> dict[str, Any]:
    from gpu_detect.archive.plan import decodings

    source, grid, threads = scan.source, scan.detector.grid, scan.budget().threads
    plan, channels = scan.plan(threads), math.prod(source.channel_shape)
    return {
        "input": source.describe(),
        "channels": channels,
        "length": len(scan.job.reported),
        "bytes": channels * len(scan.job.reported) * source.itemsize,
        "chunks": list(source.chunks),
        "workers": threads,
        "tasks": plan.count,
        "task_channels": math.prod(plan.box_shape),
        "task_length": min(source.length, plan.run * grid.step),
        "decodings": round(decodings(plan, source, grid), 2),
        "notes": [*source.notes, *(f"{path}: {why}" for path, why in source.unread.items())],
    }


def _plan_lines(plan: dict[str, Any]) -> Iterator[str]:
    task = {"channels": plan["task_channels"], "length": plan["task_length"]}
    yield f"Input:  {plan['input']['location']}"
    yield f"Size:   {_extent(plan)}, {words.size(plan['bytes'])} decoded"
    yield (
        f"Chunks: {' x '.join(map(str, plan['chunks']))} (time last), "
        f"each decoded about {plan['decodings']:.1f} times"
    )
    yield (
        f"Plan:   {words.count(plan['tasks'], 'task')} for "
        f"{words.count(plan['workers'], 'thread')}, each about {_extent(task)}"
    )
    yield from (f"Note:   {note}" for note in plan["notes"])
