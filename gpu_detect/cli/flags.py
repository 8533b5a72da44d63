"""Turn declared options into flags, and flags back into keywords."""

import argparse
import re
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from gpu_detect.options import Options, switch


def add_flags(
    parser: argparse.ArgumentParser,
    title: str,
    group: type[Options],
    without: Iterable[str] = (),
    reworded: Mapping[str, tuple[str, str]] | None = None,
) -> None:
    """`reworded` has the metavar and help of any option that this command describes otherwise."""
    # As from Python 3.14, a value may begin like a negative number: --time-zone -05:00.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    section = parser.add_argument_group(title)
    for declared in fields(group):
        if declared.name in without:
            continue
        flag, about = "--" + declared.name.replace("_", "-"), declared.metadata
        metavar, help = (reworded or {}).get(declared.name, (about["metavar"], about["help"]))
        if about["parse"] is switch:
            section.add_argument(flag, action="store_true", default=None, help=help)
        else:
            section.add_argument(flag, metavar=metavar, help=help)


def given_flags(args: argparse.Namespace, groups: Iterable[type[Options]]) -> dict[str, Any]:
    names = [declared.name for group in groups for declared in fields(group)]
    return {name: getattr(args, name) for name in names if getattr(args, name, None) is not None}
