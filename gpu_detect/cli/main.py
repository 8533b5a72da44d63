"""The `gpu-detect` command.

Each subcommand is a module here with `add_arguments(parser)` and `run(args) -> exit status`.
"""

import argparse
import atexit
import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module

from gpu_detect import __version__
from gpu_detect.errors import InputError
from gpu_detect.terminal import printable

COMMANDS = {
    "scan": "find the changes in an archive or a file",
    "report": "draw a scan's result as one HTML page",
    "view": "explore a scan's result in a browser",
    "watch": "print changes as samples arrive",
    "derive": "print a signal model's annihilator, delay equation and kernel",
    "info": "list the back ends, and check them",
    "demo": "scan a small synthetic archive",
}
FAILED = 1
BAD_INPUT = 2
# What a shell reports for a command ended by SIGINT and by SIGPIPE.
INTERRUPTED = 130
PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:
        argv = sys.argv[1:]
        _spare_the_collector()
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
    return _run(parser.parse_args(argv))


def _spare_the_collector() -> None:
    """The libraries make a million lasting objects, which are not worth searching for garbage.

    Doing so as they load, and again on the way out, takes a quarter of a small scan's time.
    """
    gc.set_threshold(100_000)

    @atexit.register
    def skip_the_last_collection() -> None:
        if "distributed" not in sys.modules:  # it is what deletes a cluster's temporary keys
            gc.freeze()


def _run(args: argparse.Namespace) -> int:
    # Batch systems stop a job with SIGTERM. Taken as Ctrl-C, it lets a scan cancel its own jobs.
    on_terminate = signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a channel's name may not suit the locale
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = args.run(args)
        sys.stdout.flush()
        return status
    except InputError as error:
        return _fail(BAD_INPUT, f"error: {error}", None)
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except OSError as error:
        return _fail(FAILED, f"error: {error}", error)
    except MemoryError as error:
        return _fail(FAILED, f"error: out of memory. {error}", error)
    except KeyboardInterrupt as error:
        return _fail(INTERRUPTED, "interrupted", error)
    finally:
        signal.signal(signal.SIGTERM, on_terminate)


def _fail(status: int, message: str, error: BaseException | None) -> int:
    # A name from a file may hold a line break too, so later lines are indented under the first.
    first, *more = f"gpu-detect: {message}".split("\n")
    lines = [first, *(f"  {line}" for line in more), *getattr(error, "__notes__", [])]
    print(*map(printable, lines), sep="\n", file=sys.stderr)
    return status
