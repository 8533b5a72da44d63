"""The channels of many files as one set, or why they cannot be."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpu_detect.sources.files.clocks import Clock, common_clock
from gpu_detect.sources.files.pieces import Layout, Member, Piece, parse_layout
from gpu_detect.sources.files.survey import apart
from gpu_detect.sources.labels import Dimension
from gpu_detect.sources.source import Box, shape_of


class Share(NamedTuple):
    """Those of a file's channels that lie in a box. Each field but the last is by dimension."""

    bounds: Box  # in the file
    picked: list[np.ndarray]  # within the bounds
    where: list[np.ndarray]  # within the box
    is_whole: bool  # whether the bounds hold just the box, and in its order


class United(NamedTuple):
    """One variable of all the files. Its channels are in the order in which they first appear."""

    member: Member
    places: dict[str, list[np.ndarray]]  # by layout: where a file's channels lie on each dimension

    def within(self, layout: str, box: Box) -> Share | None:
        """What a file has of a box, if anything."""
        if layout not in self.places:
            return None
        owns, wheres = [], []
        for places, side in zip(self.places[layout], box, strict=True):
            owns.append(np.flatnonzero((side.start <= places) & (places < side.stop)))
            wheres.append(places[owns[-1]] - side.start)
        if not all(map(len, owns)):
            return None
        bounds = tuple(slice(int(own[0]), int(own[-1]) + 1) for own in owns)
        is_whole = shape_of(bounds) == shape_of(box) and all(
            np.array_equal(where, np.arange(side))
            for where, side in zip(wheres, shape_of(box), strict=True)
        )
        return Share(bounds, [own - own[0] for own in owns], wheres, is_whole)

    def in_common(self, one: str, other: str) -> Box | None:
        """A box that starts with channels that two layouts both have, if there are any."""
        if one not in self.places or other not in self.places:
            return None
        pairs = zip(self.places[one], self.places[other], strict=True)
        shared = [np.intersect1d(*pair, assume_unique=True) for pair in pairs]
        if not all(map(len, shared)):
            return None
        return tuple(slice(int(both[0]), int(both[:32][-1]) + 1) for both in shared)


def unite(pieces: list[Piece]) -> tuple[Clock, dict[str, United]]:
    """The clock of all the files, and each variable that any of them has."""
    examples: dict[str, str] = {}  # a file of each layout
    for piece in pieces:
        examples.setdefault(piece.layout, piece.path)
    layouts = {text: parse_layout(text) for text in examples}
    (first, ours), *_ = layouts.items()
    for text, layout in layouts.items():
        for trait in (_times, _form):
            if trait(layout) != trait(ours):
                raise apart(examples[first], trait(ours), examples[text], trait(layout))
    variables = {}
    for name in dict.fromkeys(name for layout in layouts.values() for name in layout.members):
        members = {text: its.members[name] for text, its in layouts.items() if name in its.members}
        members = _named_alike(members)
        _refuse_unlike(name, {examples[text]: member for text, member in members.items()})
        variables[name] = _united(members)
    return common_clock([layout.clock for layout in layouts.values()]), variables


def _named_alike(members: dict[str, Member]) -> dict[str, Member]:
    """A long table with one column of readings leaves it out of its names. Others may have more."""
    columns = [*dict.fromkeys(column for member in members.values() for column in member.columns)]
    named = {}
    for text, member in members.items():
        dimensions = member.dimensions
        if len(member.columns) == 1 < len(columns):
            (sensors,) = dimensions
            labels = pd.Index(
                [f"{name}/{member.columns[0]}" for name in sensors.at(np.arange(sensors.size))]
            )
            dimensions = (sensors._replace(labels=labels),)
        named[text] = member._replace(dimensions=dimensions, columns=columns)
    return named


def _times(layout: Layout) -> str:
    return f"gives its times as {layout.clock}"


def _form(layout: Layout) -> str:
    return "is a table" if "" in layout.members else "holds arrays"


def _refuse_unlike(name: str, members: dict[str, Member]) -> None:
    """`members` are by path. A trait of None agrees with any."""

    def dimensions(member: Member) -> str:
        sides = ", ".join(map(_described, member.dimensions))
        return f"has {name or 'channels'} along {sides or 'time alone'}"

    def units(member: Member) -> str | None:
        return member.units and f"has {name} in {_respelt(member.units)!r}"

    for trait in (dimensions, units):
        (one, ours), *others = [(p, t) for p, m in members.items() if (t := trait(m))] or [("", "")]
        for other, theirs in others:
            if theirs != ours:
                raise apart(one, ours, other, theirs)


def _respelt(units: str) -> str:
    """Writers change their spelling of a unit over the years, as from degC to degree_Celsius."""
    units = re.sub(r"(?i)deg(rees?)?[ _]?|°", "deg", units)
    units = re.sub(r"(?i)(deg)?celsius", "degC", units)
    return re.sub(r"[ .]([A-Za-z]+)(\*\*|\^)?-1\b", r"/\1", units)


def _described(dimension: Dimension) -> str:
    """Without labels, only the same number of channels can be taken for the same channels."""
    name, size, labels = dimension
    if labels is None:
        return f"{name} ({size:,} without labels)"
    return f"{name} (labelled by {'numbers' if labels.dtype.kind in 'iuf' else 'names'})"


def _united(members: dict[str, Member]) -> United:
    first, *_ = alike = list(members.values())
    dimensions, places = [], {text: list[np.ndarray]() for text in members}
    for number, (name, size, labels) in enumerate(first.dimensions):
        each = [member.dimensions[number].labels for member in alike]
        if labels is not None:
            each = _comparable(each)
            labels = each[0].append(each[1:]).unique()
        dimensions.append(Dimension(name, size if labels is None else len(labels), labels))
        for text, own in zip(members, each, strict=True):
            places[text].append(np.arange(size) if labels is None else labels.get_indexer(own))
    circle = first.circle
    if any(isinstance(member.circle, list) for member in alike):  # a table has one for each channel
        circles = np.zeros(dimensions[0].size)
        for text, member in members.items():
            circles[places[text][0]] = member.circle or 0
        circle = circles.tolist()
    member = first._replace(
        circle=circle,
        dimensions=tuple(dimensions),
        floats=np.result_type(*(member.floats for member in alike)).name,
        units=next((member.units for member in alike if member.units), None),
    )
    return United(member, places)


def _comparable(labels: list[pd.Index]) -> list[pd.Index]:
    """A depth of 0.1 is one channel, though one file has it in float32 and another in float64."""
    if {str(own.dtype) for own in labels} >= {"float32", "float64"}:
        return [own.astype(str).astype("f8") if own.dtype == "f4" else own for own in labels]
    return labels
