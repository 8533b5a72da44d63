"""The Log ASCII Standard of well logs: columns between spaces, named in a section above them."""

import re
from collections.abc import Sequence

from gpu_detect.errors import InputError


def is_las(lines: Sequence[str]) -> bool:
    first = next((line for line in lines if line.strip() and not line.startswith("#")), "")
    return first.lstrip().upper().startswith("~V")


def las_header(lines: Sequence[str]) -> tuple[list[str], int, tuple[str, ...]]:
    """The curves' names, the number of lines above the data, and what marks a missing value."""
    section = ""
    names: list[str] = []
    missing: list[str] = []
    for place, line in enumerate(map(str.strip, lines), 1):
        if line.startswith("~"):
            section = line[1:2].upper()
            if section == "A":
                return names, place, tuple(missing)
        elif entry := re.match(r"([^#.][^.]*?)\s*\.\S*\s*([^:]*?)\s*:", line):
            name, value = entry.groups()
            if section == "C":
                names.append(name)
            elif name.upper() == "NULL":
                missing.append(value)
            elif name.upper() == "WRAP" and value.upper() == "YES":
                raise InputError("it is a wrapped LAS file. Export it with one line for each depth")
    raise InputError("it is a LAS file with no ~A section of data. Export it as LAS 2.0 or CSV")
