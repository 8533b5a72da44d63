"""Messages on a terminal, where text from files must stay text."""

import re
import sys

# Control characters, and the marks that make a terminal reorder a line.
UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(line: str) -> str:
    """One line, with an escape such as \\x1b in place of each character that a terminal obeys."""
    return UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), line)


def tell(message: str) -> None:
    print(f"gpu-detect: {printable(message)}", file=sys.stderr, flush=True)


def warn(message: str) -> None:
    tell(f"warning: {message}")
