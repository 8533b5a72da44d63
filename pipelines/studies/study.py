"""What the accuracy study's sections share: their options, their work, and their tables' form."""

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pipelines.markdown import table
from pipelines.studies.peers import Peer

# More would not fit a screen.
PEERS_IN_A_TABLE = 2

Column = list[str]  # its title, and then a cell for each row


@dataclass(frozen=True)
class Draw:
    """Decides which signals are made, so that every method and process gets the same."""

    seed: int = 0
    runs: int = 100
    peer_effort: int = 1

    def rng(self, *names: object) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(repr(names).encode())])


@dataclass
class Study:
    draw: Draw
    peers: list[Peer]
    data: Path | None = None
    map: Callable = map  # over the cores
    known: dict = field(default_factory=dict)

    def each(self, work: Callable, calls: Iterable[tuple]) -> list:
        """work(*call) for each call, computed once however many sections ask."""
        known, calls = self.known.setdefault(work, {}), list(calls)
        if new := [call for call in calls if call not in known]:
            known.update(zip(new, self.map(work, *zip(*new, strict=True)), strict=True))
        return [known[call] for call in calls]


def side_by_side(ours: list[Column], peers: Sequence[list[Column]]) -> Iterator[str]:
    """Our columns, of which the first names the rows, and then each peer's, in narrow tables."""
    for first in range(0, max(1, len(peers)), PEERS_IN_A_TABLE):
        theirs = [column for peer in peers[first : first + PEERS_IN_A_TABLE] for column in peer]
        header, *rows = zip(*(ours[:1] if first else ours), *theirs, strict=True)
        yield table(header, rows)
