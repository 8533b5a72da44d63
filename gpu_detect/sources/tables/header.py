"""Which of the lines above a table's data names its columns."""

import re
from collections.abc import Sequence

from gpu_detect.errors import InputError
from gpu_detect.sources.tables.cells import Kind, kind_of, names_time
from gpu_detect.sources.tables.lines import (
    SPACES,
    VALUES,
    Row,
    is_comment,
    split_line,
    uncommented,
)

HEADER_ROWS = 4  # the most that are searched for names: groups, names, units and the like
_UNIT = re.compile(
    r"[(\[].*[)\]]|.?[°%].?|[\wµ°]{1,4}/[\w^/²³]{1,5}|[-=_:]+|[kmµunhMG]?(m|s|g|V|A|W|Wh|Pa|Hz|bar)"
    r"|(?i:units?|deg(rees?)?[ _]?([CFKT]|celsius|true)?"
    r"|celsius|fahrenheit|kelvin|volts?|amps|watts|meters|metres"
    r"|feet|ft|inch(es)?|nmi|knots|kts?|mph|cfs|percent|pct|pp[mbt]|ps[iu]|ntu|rpm|mb|lux|secs?"
    r"|seconds|(yy|mm|dd|hh)+([-/.: T]+(yy|mm|dd|hh|ss)+)+)"
    r"|RN|Avg|Smp|yr|mo|dy|hr|mn|\d+[sdn]"  # as loggers and survey offices describe a column
)


def find_header(
    lines: Sequence[str], above: list[Row], kinds: list[Kind], delimiter: str
) -> Row | None:
    """The row most like names, at the data's width. `above` is the rows that `lines` hold."""
    above = [row for row in above if not _is_title(row.cells, len(kinds))]
    fitted = [
        Row(row.line, cells)
        for row in above[-HEADER_ROWS:]
        if (cells := _fit(row.cells, kinds, delimiter))
    ]
    if not fitted and above and delimiter != SPACES and len(above[-1].cells) > 1:
        raise InputError(
            f"line {above[-1].line} names {len(above[-1].cells)} columns, but the rows below have "
            f"{len(kinds)}. If numbers hold the delimiter, quote them; else give --delimiter"
        )

    def merit(row: Row) -> tuple[bool, bool, int, int]:
        cells = [cell for cell in row.cells[: len(kinds)] if cell]
        units = sum(len(cell) > 1 and bool(_UNIT.fullmatch(cell)) for cell in cells)
        timed = any(
            names_time(cell) and kind in VALUES and not _UNIT.fullmatch(cell)
            for cell, kind in zip(row.cells, kinds, strict=False)
        )
        is_units = units > len(cells) / 2
        return not is_units, timed and len(set(cells)) > 1, len(_names(cells)), row.line

    return max(fitted or _commented(lines, len(kinds), delimiter), key=merit, default=None)


def _is_title(cells: list[str], width: int) -> bool:
    """Mostly numbers, such as the place of the site, and not one for each column."""
    numbers = sum(kind_of(cell) is Kind.NUMBER for cell in cells)
    fits = len(cells) == width or (not all(cells) and abs(len(cells) - width) == 1)
    return not fits and 2 * numbers > len(cells) and not any(map(names_time, cells))


def _names(cells: list[str]) -> set[str]:
    return {cell for cell in cells if re.search(r"\w", cell) and not _UNIT.fullmatch(cell)}


def _fit(cells: list[str], kinds: list[Kind], delimiter: str) -> list[str] | None:
    """A name for each column, if these cells can be names."""
    if delimiter == SPACES:  # "depth (m)" is one name
        cells = re.sub(r"\0(?=[(\[])", " ", "\0".join(cells)).split("\0")
        if len(cells) > len(kinds):  # less the bars of a frame
            cells = [cell for cell in cells if re.search(r"\w", cell)]
    absent = len(kinds) - len(cells)
    if absent == 0 or (absent < 0 and delimiter != SPACES and len(kinds) > 1):
        return cells
    if absent < 0:
        return [", ".join(cells)] if len(kinds) == 1 else None
    if all(kind is Kind.MISSING for kind in kinds[len(cells) :]):  # a delimiter ends each row
        return cells + [""] * absent
    if absent == 1 and delimiter == SPACES:
        # One name over a date and its clock, or none over the row labels that R writes.
        place = kinds.index(Kind.CLOCK) if Kind.CLOCK in kinds else 0
        return [*cells[:place], "", *cells[place:]]
    return None


def _commented(lines: Sequence[str], width: int, delimiter: str) -> list[Row]:
    """Comments that may be the header, as numpy.savetxt and many instruments write it."""
    comments = [(place, line) for place, line in enumerate(lines, 1) if is_comment(line)]
    rows = []
    for place, line in comments[-HEADER_ROWS:]:
        cells = split_line(uncommented(line), delimiter)
        is_remark = (
            ":" in line or line.lstrip().startswith("`") or (width == 1 and " " in "".join(cells))
        )
        if len(cells) == width and _names(cells) and not is_remark:
            rows.append(Row(place, cells))
    return rows
