"""One Zarr array: its metadata, and which bytes hold each chunk."""

import base64
import itertools
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpu_detect.errors import InputError
from gpu_detect.sources.source import shape_of
from gpu_detect.sources.variable import (
    LEAST_MARKER,
    Region,
    Variable,
    digest_of,
    overlaps,
    resized,
    spread,
)
from gpu_detect.sources.zarr import codecs
from gpu_detect.sources.zarr.codecs import named
from gpu_detect.sources.zarr.stores import Store

Place = tuple[int, ...]  # of a chunk or shard, in the grid of them
Piece = tuple[tuple[int, slice, slice], ...]  # what `overlaps` gives for each axis

UNWRITTEN = [2**64 - 1] * 2  # the start and count of a chunk, in a shard's index
MOST_CHUNKS_IN_A_SHARD = 1 << 24
LONGEST_FETCH = 1 << 22  # bytes of neighbouring chunks. A remote read has ten such in flight
GROUP_FIELDS = {"zarr_format", "node_type", "attributes", "consolidated_metadata"}
FIELDS = {
    *("zarr_format", "node_type", "shape", "data_type", "chunk_grid", "chunk_key_encoding"),
    *("fill_value", "codecs", "attributes", "storage_transformers", "dimension_names"),
}


class Fetch(NamedTuple):
    key: str
    pieces: list[Piece]
    spans: list[list[int]] | None = None  # within a shard. Empty if the chunks are absent


class ZarrArray(Variable):
    may_lack_chunks = True

    def __init__(
        self,
        store: Store,
        name: str,
        metadata: dict[str, Any],
        attrs: dict[str, Any],
        group: dict[str, Any],
    ) -> None:
        """`group` is the metadata of the group that holds it, or empty."""
        self.group = group
        self.store, self.name, self.metadata, self.attrs = store, name, metadata, dict(attrs)
        self.prefix = f"{name}/" if name else ""
        self.shape, self.is_v2 = _sizes(metadata["shape"], 0), metadata["zarr_format"] == 2
        self.sharding: dict[str, Any] | None = None
        if self.is_v2:
            self.dtype = np.dtype(metadata["dtype"] if isinstance(metadata["dtype"], str) else "V")
            self.shards = self.chunks = _sizes(metadata["chunks"], 1)
            self.key_start, self.separator = list[str](), metadata.get("dimension_separator") or "."
        else:
            self._read_version_3(metadata)
        if len(self.chunks) != len(self.shape):
            raise ValueError(f"chunks of {self.chunks} do not suit the shape {self.shape}")
        dims = metadata.get("dimension_names") or attrs.get("_ARRAY_DIMENSIONS") or ()
        self.dims = tuple(dims) if len(dims) == len(self.shape) else (None,) * len(self.shape)
        self.fill = _fill_value(metadata.get("fill_value"), self.dtype)
        if self.dtype.kind in "iuf" and self.fill != 0:
            is_xarrays = self.is_v2 and "_ARRAY_DIMENSIONS" in attrs  # its _FillValue is kept here
            self.fills = (self.fill,) if is_xarrays or abs(float(self.fill)) >= LEAST_MARKER else ()
        if isinstance(marker := attrs.get("_FillValue"), str) and marker.endswith("="):
            self.attrs["_FillValue"] = np.frombuffer(base64.b64decode(marker), "<f8")[0]

    def _read_version_3(self, metadata: dict[str, Any]) -> None:
        grid, about_grid = named(metadata["chunk_grid"])
        keys, about_keys = named(metadata["chunk_key_encoding"])
        if grid != "regular" or keys not in ("default", "v2"):
            raise InputError(f"its {grid} chunks with {keys} keys are not supported. Rewrite it")
        if metadata.get("storage_transformers"):
            raise InputError("it uses storage transformers, which are not supported. Rewrite it")
        self.dtype = _data_type(*named(metadata["data_type"]))
        self.shards = self.chunks = _sizes(about_grid["chunk_shape"], 1)
        self.key_start = ["c"] if keys == "default" else []
        self.separator = about_keys.get("separator", "/" if keys == "default" else ".")
        first, about_first = named(metadata["codecs"][0])
        if first == "sharding_indexed" and len(metadata["codecs"]) == 1:
            self.sharding, self.chunks = about_first, _sizes(about_first["chunk_shape"], 1)

    @cached_property
    def decode(self) -> codecs.Decoder:
        if self.is_v2:
            return codecs.version_2(self.metadata, self.dtype, self.chunks)
        _refuse_unknown_fields(self.metadata, FIELDS)
        _refuse_unknown_fields(
            self.group if self.group.get("zarr_format") == 3 else {}, GROUP_FIELDS
        )
        chain, data_type = (self.sharding or self.metadata)["codecs"], self.metadata["data_type"]
        fill = self.metadata["fill_value"]
        return codecs.version_3(chain, data_type, self.dtype, self.chunks, fill)

    def check(self) -> None:
        _ = self.decode
        if math.prod(self.shards) // math.prod(self.chunks) > MOST_CHUNKS_IN_A_SHARD:
            raise InputError(
                f"its shards claim more than {MOST_CHUNKS_IN_A_SHARD:,} chunks each. "
                "Check its metadata"
            )

    def count_chunks(self, most: int) -> int | None:
        shards = self.store.count(self.prefix, most)
        return shards and min(most, shards * math.prod(self.shards) // math.prod(self.chunks))

    @property
    def _grid(self) -> tuple[int, ...]:
        return tuple(-(-side // shard) for side, shard in zip(self.shape, self.shards, strict=True))

    def read(self, region: Region) -> np.ndarray:
        return self.read_written(region)[0]

    def read_written(self, region: Region) -> tuple[np.ndarray, list[Region]]:
        values = np.empty(shape_of(region), self.dtype.newbyteorder("="))

        def load(fetch: Fetch) -> list[Region]:
            absent = []
            for piece, data in zip(fetch.pieces, self._fetch(fetch), strict=True):
                _, in_chunk, in_values = zip(*piece, strict=True) if piece else ((), (), ())
                target = values[*in_values, ...]  # a view, even of a scalar
                if data is None:
                    target[...] = self.fill
                    absent.append(in_values)
                    continue
                chunk = self.decode(data, target if target.shape == self.chunks else None)
                if chunk is not target:
                    target[...] = chunk[in_chunk]
                if self._nested:
                    inner, decode = self._nested
                    absent += _refilled(chunk, decode(data, None), inner, in_chunk, in_values)
            return absent

        # A shard that can only be had whole is used up before the next is fetched.
        each: Any = map if self.sharding and not self.store.can_send_ranges() else self.store.each
        fetches = self._plan(itertools.product(*map(overlaps, region, self.chunks)), each)
        return values, [part for parts in each(load, fetches) for part in parts]

    @cached_property
    def _nested(self) -> tuple[Place, codecs.Decoder] | None:
        """For shards that zarr-python decodes: their chunks, and a decoder with another fill."""
        chain = (self.sharding or self.metadata).get("codecs", [])
        if self.dtype.kind not in "iuf" or not (inner := codecs.innermost_chunks(chain)):
            return None
        data_type, other = self.metadata["data_type"], int(self.fill == 0)
        return inner, codecs.version_3(chain, data_type, self.dtype, self.chunks, other)

    def _key(self, place: Sequence[int]) -> str:
        # In version 2, the one chunk of a scalar is 0.
        return self.prefix + (self.separator.join([*self.key_start, *map(str, place)]) or "0")

    def _plan(self, pieces: Iterable[Piece], each: Any) -> Iterator[Fetch]:
        if (sharding := self.sharding) is None:
            yield from (Fetch(self._key([side[0] for side in piece]), [piece]) for piece in pieces)
            return
        counts = tuple(a // b for a, b in zip(self.shards, self.chunks, strict=True))
        by_shard: dict[Place, list[tuple[Place, Piece]]] = {}
        for piece in pieces:
            shard, inside = zip(*map(divmod, (side[0] for side in piece), counts), strict=True)
            by_shard.setdefault(shard, []).append((inside, piece))
        keys = list(map(self._key, by_shard))
        indexes = each(lambda key: self._shard_index(sharding, key, counts), keys)
        for key, index, wanted in zip(keys, indexes, by_shard.values(), strict=True):
            spans = [UNWRITTEN if index is None else index[at].tolist() for at, _ in wanted]
            yield from _joined(key, spans, [piece for _, piece in wanted], self.store.widest_gap)

    def _fetch(self, fetch: Fetch) -> Sequence[Any]:
        """The bytes of each piece's chunk, or None if it is absent."""
        if fetch.spans is None:
            return [self.store.get(fetch.key)]
        if not fetch.spans:
            return [None] * len(fetch.pieces)
        first, stop = fetch.spans[0][0], max(map(sum, fetch.spans))
        data = self.store.get(fetch.key, first, stop - first)
        if data is None or len(data) != stop - first:
            raise ValueError("the shard is cut short")
        return [memoryview(data)[start - first :][:count] for start, count in fetch.spans]

    def _shard_index(self, sharding: dict[str, Any], key: str, counts: Place) -> np.ndarray | None:
        """The start and length of each chunk in the shard, or None if it was never written."""
        chain = sharding["index_codecs"]
        size = 16 * math.prod(counts) + 4 * sum(named(codec)[0] == "crc32c" for codec in chain)
        data = self.store.get(key, 0 if sharding.get("index_location") == "start" else -size, size)
        if data is None:
            return None
        return codecs.version_3(chain, "uint64", np.dtype("u8"), (*counts, 2), 0)(data, None)

    def state(self, except_in: Sequence[Region] = ()) -> Any:
        places = list(spread(self._grid, self.store.most_stamps))
        is_sample = len(places) < math.prod(self._grid)
        firsts = np.array(places, np.int64).reshape(-1, len(self.shape)) * self.shards
        kept = np.ones(len(places), bool)
        for region in except_in:
            low, high = [side.start for side in region], [side.stop for side in region]
            kept &= ~((firsts < high) & (firsts + self.shards > low)).all(axis=1)
        keys = [self._key(place) for place in itertools.compress(places, kept)]
        if is_sample and not (except_in or self.store.is_remote):
            # A folder's time changes when any chunk in it is added, removed or replaced.
            keys += sorted({key.rpartition("/")[0] for key in keys})
        return [self.metadata, self.attrs, list(self.store.each(self.store.stamp, keys))]

    def prefix_state(self, axis: int, length: int) -> Any:
        """An append leaves whole chunks or shards as they are, and rewrites a partial one."""
        length = min(length, self.shape[axis])
        whole = length // self.shards[axis]
        keys = map(self._key, spread(resized(self._grid, axis, whole), self.store.most_stamps))
        stamps = np.array(list(self.store.each(self.store.stamp, keys)), object)
        layout = {k: v for k, v in self.metadata.items() if k not in ("shape", "attributes")}
        return [
            json.dumps(layout, sort_keys=True),  # as text, in which NaN equals NaN
            list(resized(self.shape, axis, length)),
            digest_of([stamps]),
            self.digest(axis, whole * self.shards[axis], length),
        ]


def _refuse_unknown_fields(metadata: dict[str, Any], known: set[str]) -> None:
    """Version 3 lets a reader pass over only those that are marked so."""
    for key in sorted(metadata.keys() - known):
        if not (isinstance(metadata[key], dict) and metadata[key].get("must_understand") is False):
            raise InputError(
                f"its Zarr metadata has the unknown field {key!r}, which is not marked "
                "must_understand = false, and may change what the data means. Rewrite it without"
            )


def _refilled(
    chunk: np.ndarray, other: np.ndarray, inner: Place, in_chunk: Region, in_values: Region
) -> Iterator[Region]:
    """The inner chunks that are absent, and so differ between readings with two fill values."""
    for piece in itertools.product(*map(overlaps, in_chunk, inner)):
        numbers, _, parts = zip(*piece, strict=True)
        corner = tuple(np.multiply(numbers, inner))
        if chunk[corner].tobytes() != other[corner].tobytes():
            yield tuple(
                slice(side.start + part.start, side.start + part.stop)
                for side, part in zip(in_values, parts, strict=True)
            )


def _joined(key: str, spans: list[list[int]], pieces: list[Piece], gap: int) -> Iterator[Fetch]:
    """One fetch for the absent chunks of a shard, and one for each run that lies together."""
    pairs = sorted(zip(spans, pieces, strict=True), key=lambda pair: pair[0])
    runs: list[list[tuple[list[int], Piece]]] = []
    for span, piece in (pair for pair in pairs if pair[0] != UNWRITTEN):
        is_near = runs and span[0] - sum(runs[-1][-1][0]) <= gap
        if not is_near or sum(span) - runs[-1][0][0][0] > LONGEST_FETCH:
            runs.append([])
        runs[-1].append((span, piece))
    for run in runs:
        yield Fetch(key, [piece for _, piece in run], [span for span, _ in run])
    yield Fetch(key, [piece for span, piece in pairs if span == UNWRITTEN], [])


def _sizes(listed: Any, least: int) -> tuple[int, ...]:
    if not all(isinstance(size, int) and size >= 0 for size in listed):
        raise ValueError(f"{listed} are not sizes")
    return tuple(max(size, least) for size in listed)  # an empty array may have chunks of 0


def _data_type(name: str, config: dict[str, Any]) -> np.dtype:
    if name in ("numpy.datetime64", "numpy.timedelta64"):
        unit = config["unit"].replace("μ", "u")
        return np.dtype(f"{name.removeprefix('numpy.')}[{config['scale_factor']}{unit}]")
    if name == "fixed_length_utf32":
        return np.dtype(f"U{config['length_bytes'] // 4}")
    if name == "null_terminated_bytes":
        return np.dtype(f"S{config['length_bytes']}")
    if name in ("string", "variable_length_bytes", "bytes"):
        return np.dtype(object)
    if name in ("struct", "structured", "raw_bytes"):
        return np.dtype("V")
    if name.rstrip("0123456789") in ("bool", "int", "uint", "float", "complex"):
        return np.dtype(name)
    raise InputError(f"its data type {name} is not supported. Rewrite it as float32")


def _fill_value(stored: Any, dtype: np.dtype) -> Any:
    if dtype.kind not in "biufmM":
        return ""
    if isinstance(stored, str) and stored.startswith("0x"):
        return np.frombuffer(bytes.fromhex(stored[2:]), dtype.newbyteorder(">"))[0]
    with np.errstate(over="ignore"):
        return np.array(float(stored) if dtype.kind == "f" and stored else stored or 0, dtype)[()]
