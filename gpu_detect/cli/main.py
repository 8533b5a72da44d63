"""The `gpu-detect` command.

Each subcommand is a module here with `add_arguments(parser)` and `run(args) -> exit status`.
"""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from gpu_detect import __version__
from gpu_detect.errors import InputError

COMMANDS = {
    "scan": "find the changes in an archive or a file",
    "report": "draw a scan's result as one HTML page",
    "watch": "print changes as samples arrive",
    "derive": "print a signal model's annihilator, delay equation and kernel",
    "info": "list the back ends, and check them",
    "demo": "scan a small synthetic archive",
}
BAD_INPUT = 2
INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    parser = argparse.ArgumentParser(
        prog="gpu-detect", description="Find steps and slope changes in long sensor signals."
    )
    parser.add_argument("--version", action="version", version=f"gpu-detect {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        # Abbreviated flags would stop working as soon as a later flag shared their prefix.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name in argv[:1]:
            module = import_module(f"gpu_detect.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    args = parser.parse_args(argv)
    try:
        return args.run(args)
    except InputError as error:
        print(f"gpu-detect: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("gpu-detect: interrupted", file=sys.stderr)
        return INTERRUPTED
