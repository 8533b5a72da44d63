"""An unattended archive scan: scan, retry what could not be read, and write the report.

    python pipelines/jobs/scan_archive.py INPUT OUT [any flags of gpu-detect scan]

Run it every night: finished work is kept, and new data extends the result. INPUT may be a folder
or a quoted glob. The exit status is that of the last scan.
"""

import argparse
import time

from gpu_detect.cli.main import FAILED
from gpu_detect.cli.main import main as gpu_detect
from gpu_detect.cli.scan import PARTS_LEFT


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
    parser.add_argument("input")
    parser.add_argument("output")
    parser.add_argument("--retries", type=int, default=2, help="further scans (default: 2)")
    parser.add_argument("--pause", type=float, default=60, help="seconds before each (default: 60)")
    args, flags = parser.parse_known_args(argv)

    status = gpu_detect(["scan", args.input, "--output", args.output, *flags])
    for _ in range(args.retries):
        if status not in (FAILED, PARTS_LEFT):
            break
        if status == PARTS_LEFT:  # the result is now this scan's own, and must be kept
            flags = [flag for flag in flags if flag != "--overwrite"]
        time.sleep(args.pause)
        status = gpu_detect(["scan", args.input, "--output", args.output, *flags])
    if status in (0, PARTS_LEFT):
        return gpu_detect(["report", args.output]) or status
    return status


if __name__ == "__main__":
    raise SystemExit(main())
