"""`gpu-detect report`: a scan's result as a page, or as CSV."""

import argparse
import sys
from pathlib import Path

from gpu_detect.errors import InputError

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
        "--overwrite", action="store_true", help="replace an existing file of the same name"
    )


def run(args: argparse.Namespace) -> int:
    from gpu_detect.report.page import write_report

    if str(args.output) == STANDARD_OUTPUT:
        raise InputError("the page needs a file's name. Only --csv writes to standard output")
    if args.csv is not None:
        _export(args.folder, args.csv, args.overwrite)
    if args.csv is None or args.output is not None:
        page = write_report(args.folder, args.output, overwrite=args.overwrite, warn=_warn)
        print(page, file=sys.stderr if args.csv == STANDARD_OUTPUT else sys.stdout)
    return 0


def _warn(message: str) -> None:
    print(f"gpu-detect: warning: {message}", file=sys.stderr)


def _export(folder: Path, target: str, overwrite: bool) -> None:
    from gpu_detect.archive.results import open_result
    from gpu_detect.report.export import write_csv
    from gpu_detect.report.files import new_file

    result = open_result(folder)
    if not result.complete:
        _warn(f"the scan is incomplete: {folder / 'run.json'} names what these events leave out")
    if target != STANDARD_OUTPUT:
        with new_file(Path(target), result, overwrite) as file:
            write_csv(result, file)
        print(target)
        return
    write_csv(result, sys.stdout.buffer, mark_encoding=False)
