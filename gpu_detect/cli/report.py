"""`gpu-detect report`: a scan's result as a page, or its events and groups as CSV."""

import argparse
import os
import sys
from pathlib import Path

from gpu_detect.errors import InputError
from gpu_detect.terminal import printable, warn

STANDARD_OUTPUT = "-"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="OUT", type=Path, help="the folder that a scan wrote")
    parser.add_argument(
        "-o", "--output", metavar="FILE", type=Path, help="the page (default: OUT/report.html)"
    )
    parser.add_argument(
        "--csv",
        metavar="FILE",
        help="write every event as CSV (- for standard output), and no page unless -o names one",
    )
    parser.add_argument(
        "--groups", metavar="FILE", help="likewise, write the changes that channels share as CSV"
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace an existing file of the same name"
    )


def run(args: argparse.Namespace) -> int:
    from gpu_detect.report.page.writing import write_report

    if str(args.output) == STANDARD_OUTPUT:
        raise InputError("the page needs a file's name. Only CSV goes to standard output")
    targets = [str(name) for name in (args.csv, args.groups, args.output) if name is not None]
    if len(set(map(os.path.abspath, targets))) < len(targets):
        raise InputError("two of -o, --csv and --groups name the same file. Give each its own")
    names = sys.stderr if STANDARD_OUTPUT in targets else sys.stdout
    for target, of_groups in ((args.csv, False), (args.groups, True)):
        if target is not None:
            _export(args.folder, target, of_groups, args.overwrite)
            if target != STANDARD_OUTPUT:
                print(printable(target), file=names)
    if args.output is not None or not targets:
        page = write_report(args.folder, args.output, overwrite=args.overwrite, warn=warn)
        print(printable(str(page)), file=names)
    return 0


def _export(folder: Path, target: str, of_groups: bool, overwrite: bool) -> None:
    from gpu_detect.archive.results import open_result
    from gpu_detect.archive.stored_events import event_batches
    from gpu_detect.report.export import group_tables, new_file, write_csv
    from gpu_detect.report.result import Result

    stored = open_result(folder)
    if not stored.complete:
        warn(f"the scan is incomplete: {folder / 'run.json'} names what these events leave out")
    tables = (
        group_tables(Result(stored)) if of_groups else lambda: event_batches(stored.events_path)
    )
    if target == STANDARD_OUTPUT:
        write_csv(tables, sys.stdout.buffer, mark_encoding=False)
    else:
        with new_file(Path(target), stored, overwrite) as file:
            write_csv(tables, file)
