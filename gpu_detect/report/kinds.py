"""How each order of change is named and coloured, the same in every picture."""

from typing import NamedTuple


class ChangeKind(NamedTuple):
    name: str
    colour: str  # from Okabe and Ito's palette, which survives colour blindness
    per: str  # what follows the size


KINDS = [
    ChangeKind("step", "#d55e00", ""),
    ChangeKind("slope change", "#0072b2", " per sample"),
    ChangeKind("curvature change", "#009e73", " per sample²"),
    ChangeKind("third-order change", "#cc79a7", " per sample³"),
]
SPREAD = ChangeKind("spread change", "#009e73", "")


def kinds_for(measure: str | None) -> list[ChangeKind]:
    """By order."""
    return [SPREAD, *KINDS[1:]] if measure == "spread" else KINDS
