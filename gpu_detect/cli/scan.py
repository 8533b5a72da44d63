"""`gpu-detect scan`."""

import argparse
import json
from collections.abc import Iterator
from typing import Any

from gpu_detect.archive import words
from gpu_detect.archive.options import RunOptions
from gpu_detect.archive.results import Run, as_text
from gpu_detect.cli.config import add_config_flag, read_config
from gpu_detect.cli.flags import add_flags, given_flags
from gpu_detect.errors import InputError
from gpu_detect.report.kinds import kinds_for
from gpu_detect.settings import Settings
from gpu_detect.sources.options import ReadOptions
from gpu_detect.terminal import printable

SECTIONS = {"detection": Settings, "reading the input": ReadOptions, "running": RunOptions}
PARTS_LEFT = 3
GROUPS_SHOWN, UNSCANNED_SHOWN = 3, 10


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
    add_config_flag(parser)
    parser.add_argument("--dry-run", action="store_true", help="print the plan, and scan nothing")
    parser.add_argument("--json", action="store_true", help="print the summary or plan as JSON")
    for title, group in SECTIONS.items():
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
    flags = given_flags(args, SECTIONS.values())
    if flags.keys() & {"scheduler", "cluster"}:  # either flag overrides both keys
        values |= {"scheduler": None, "cluster": None}

    from gpu_detect.archive.scan import Scan

    scan = Scan(args.input, args.output, values | flags, is_dry=args.dry_run)
    if args.dry_run:
        plan = scan.outline()
        lines = map(printable, _plan_lines(plan))
        print(json.dumps(plan, indent=2) if args.json else "\n".join(lines))
        return 0
    result = scan.run()
    if args.json:
        print(as_text(result.summary))
    else:
        if scan.was_finished:
            print("This scan is already done. Add --overwrite to repeat it.")
        print_summary(result)
    return 0 if result.complete else PARTS_LEFT


def print_summary(result: Run) -> None:
    print(*map(printable, _summary_lines(result)), sep="\n")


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
    kinds, by_order = kinds_for(result.settings.measure), summary["events_by_order"]
    found = [words.count(number, kinds[int(order)].name) for order, number in by_order.items()]
    yield f"Found {', '.join(found) or 'no changes'}: {result.events_path}"
    if (groups := summary.get("groups", [])) is None:
        yield "There are too many events to group here. Run: gpu-detect report OUT --groups FILE"
    for group in (groups or [])[:GROUPS_SHOWN]:
        place = f"index {group['index']}"
        place = place if group.get("time") is None else f"{group['time']} ({place})"
        yield f"Shared by {words.count(group['channels'], 'channel')}: {place}"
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
