"""`gpu-detect view`: explore a scan's result in a browser."""

import argparse
import sys
from contextlib import suppress
from pathlib import Path

from gpu_detect.terminal import warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="OUT", type=Path, help="the folder that a scan wrote")
    parser.add_argument(
        "--port", type=int, default=0, help="the port on 127.0.0.1 (default: any that is free)"
    )


def run(args: argparse.Namespace) -> int:
    from gpu_detect.archive.results import open_result
    from gpu_detect.report.result import Result
    from gpu_detect.report.view.answers import Answers
    from gpu_detect.report.view.server import Server

    stored = open_result(args.folder)
    with Server(args.port) as server:
        result = Result(stored)
        for warning in result.warnings:
            warn(warning)
        server.answers = Answers(result)
        with suppress(KeyboardInterrupt):  # which is how a view is meant to end
            print(server.url, flush=True)
            print(
                "Open that in a browser. Ctrl-C stops it. From another machine, first run there:\n"
                f"  ssh -L {server.port}:127.0.0.1:{server.port} THIS_MACHINE",
                file=sys.stderr,
            )
            server.serve_forever()
    return 0
