"""A chunk's stored bytes as an array."""

import json
import math
from collections.abc import Callable
from typing import Any

import numcodecs
import numpy as np
import pyarrow as pa

from gpu_detect.errors import InputError

# Version 3 codecs that numcodecs implements under the same name, and that need no configuration.
PLAIN = {"zstd", "blosc", "gzip", "crc32c", "vlen-utf8", "vlen-bytes"}
# Where a zstd frame of over 64 kB gives its size, by the flags in its fifth byte.
ZSTD_SIZE_AT = {0b10100000: 5, 0b10000000: 6}

# Given the bytes and perhaps a place for the chunk, returns that place filled or another array.
Decoder = Callable[[bytes, np.ndarray | None], np.ndarray]


class Chain:
    """numcodecs codecs, in the order that decodes, and the layout of what they give."""

    def __init__(
        self, codecs: list[Any], dtype: np.dtype, shape: tuple[int, ...], order: list[int]
    ) -> None:
        self.codecs, self.dtype, self.back = codecs, dtype, np.argsort(order).tolist()
        self.stored_shape = tuple(shape[axis] for axis in order)
        self.size = math.prod(shape) * dtype.itemsize

    def __call__(self, data: Any, place: np.ndarray | None = None) -> np.ndarray:
        for codec in self.codecs:
            gives_samples = codec is self.codecs[-1]
            size = _declared_size(codec.codec_id, data)
            if gives_samples and size == self.size and place is not None and self._suits(place):
                codec.decode(data, place.reshape(-1).view(np.uint8))
                return place
            is_plain_zstd = gives_samples and codec.codec_id == "zstd"
            data = _unzstd(data, self.size) if is_plain_zstd else codec.decode(data)
        if not self.dtype.hasobject:
            data = (
                data.ravel("K") if isinstance(data, np.ndarray) else np.frombuffer(data, np.uint8)
            )
            self._check(data.nbytes)
            data = data.view(self.dtype)
        return data.reshape(self.stored_shape).transpose(self.back)

    def _suits(self, place: np.ndarray) -> bool:
        in_order = self.back == sorted(self.back)
        return in_order and place.flags.c_contiguous and place.dtype == self.dtype

    def _check(self, size: int) -> None:
        if size != self.size:
            raise ValueError(f"the chunk holds {size:,} bytes, and should hold {self.size:,}")


def version_2(metadata: dict[str, Any], dtype: np.dtype, shape: tuple[int, ...]) -> Decoder:
    configs = [*(metadata.get("filters") or []), metadata.get("compressor")]
    order = list(range(len(shape)))[:: -1 if metadata.get("order") == "F" else 1]
    return Chain([_codec(config) for config in configs[::-1] if config], dtype, shape, order)


def version_3(
    codecs: list[Any], data_type: Any, dtype: np.dtype, shape: tuple[int, ...], fill: Any
) -> Decoder:
    chain, order, stored_type = [], list(range(len(shape))), dtype
    for name, config in map(named, codecs):
        if name == "transpose":
            order = [order[axis] for axis in config["order"]]
        elif name == "bytes" and not dtype.hasobject:
            stored_type = dtype.newbyteorder(">" if config.get("endian") == "big" else "<")
        elif name in PLAIN:
            chain.append(_codec({"id": name}))
        else:
            return _through_zarr(codecs, data_type, shape, fill)
    return Chain(chain[::-1], stored_type, shape, order)


def innermost_chunks(codecs: list[Any]) -> tuple[int, ...] | None:
    """The shape of the smallest chunks, if the codecs make shards, by the axes they are given."""
    orders = []
    for name, config in map(named, codecs):
        if name == "transpose":
            orders.append(config["order"])
        elif name == "sharding_indexed":
            shape = innermost_chunks(config["codecs"]) or tuple(config["chunk_shape"])
            for order in orders[::-1]:
                shape = tuple(shape[axis] for axis in np.argsort(order))
            return shape
    return None


def named(entry: Any) -> tuple[str, dict[str, Any]]:
    """The name and configuration of a codec, data type or other extension."""
    if isinstance(entry, str):
        return entry, {}
    return entry["name"], entry.get("configuration") or {}


def _codec(config: dict[str, Any]) -> Any:
    if config["id"] == "pickle":
        raise InputError("it is stored with the pickle codec, which can run any code. Rewrite it")
    try:
        return numcodecs.get_codec(config)
    except ValueError:
        raise InputError(
            f"its codec {config['id']!r} is not installed. Install the package that provides it"
        ) from None


def _unzstd(data: Any, size: int) -> Any:
    """Arrow costs less a call than numcodecs, and never gives more or less than `size`."""
    try:
        return pa.decompress(data, size, "zstd")
    except OSError as error:
        raise ValueError(str(error)) from None


def _declared_size(codec: str, data: Any) -> int | None:
    """What the header says that a chunk holds. numcodecs would fill a larger place only in part."""
    if codec not in ("blosc", "zstd"):
        return None
    view = memoryview(data).cast("B")
    if codec == "blosc":
        if len(view) < max(16, int.from_bytes(view[12:16], "little")):
            raise ValueError("the chunk is cut short")  # Blosc would read past its end
        return int.from_bytes(view[4:8], "little")
    start = ZSTD_SIZE_AT.get(view[4] & 0b11100011) if len(view) > 10 else None
    return start and int.from_bytes(view[start : start + 4], "little")


def _through_zarr(codecs: list[Any], data_type: Any, shape: tuple[int, ...], fill: Any) -> Decoder:
    """Let zarr-python read each chunk, as the only one of an array in memory."""
    import zarr
    from zarr.buffer.cpu import Buffer

    metadata = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": data_type,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": shape}},
        "chunk_key_encoding": {"name": "default"},
        "fill_value": fill,
        "codecs": codecs,
    }
    document = Buffer.from_bytes(json.dumps(metadata).encode())

    def holding(data: bytes) -> Any:
        keys: Any = {"zarr.json": document, "c" + "/0" * len(shape): Buffer.from_bytes(bytes(data))}
        return zarr.open_array(zarr.storage.MemoryStore(keys, read_only=True), mode="r")

    holding(b"")  # refuses an unknown codec now, rather than at every chunk
    return lambda data, place: np.asarray(holding(data)[...])
