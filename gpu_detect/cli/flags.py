"""Turn declared options into flags, and flags back into keywords."""

import argparse
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

from gpu_detect.options import Options, switch


def add_flags(
    parser: argparse.ArgumentParser, title: str, group: type[Options], without: Iterable[str] = ()
) -> None:
    section = parser.add_argument_group(title)
    for declared in fields(group):
        if declared.name in without:
            continue
        flag, about = "--" + declared.name.replace("_", "-"), declared.metadata
        if about["parse"] is switch:
            section.add_argument(flag, action="store_true", default=None, help=about["help"])
        else:
            section.add_argument(flag, metavar=about["metavar"], help=about["help"])


def given_flags(args: argparse.Namespace, groups: Iterable[type[Options]]) -> dict[str, Any]:
    names = [declared.name for group in groups for declared in fields(group)]
    return {name: getattr(args, name) for name in names if getattr(args, name, None) is not None}
