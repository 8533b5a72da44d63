"""Bytes by key, from S3-compatible or HTTP storage, through obstore."""

import base64
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from functools import cached_property
from typing import Any
from urllib.parse import unquote, urlsplit

from gpu_detect.errors import InputError, require
from gpu_detect.sources.location import Location
from gpu_detect.sources.zarr.s3 import WRONG_REGION, Bucket
from gpu_detect.sources.zarr.stores import Item, Result, Store, count_chunks

# Requests that one read keeps in flight. The scan's memory budget allows for as many chunks.
IN_FLIGHT = 10
# The scan has its own, slower retries. These only ride out a dropped connection or throttling.
RETRIES = {"max_retries": 2, "retry_timeout": timedelta(seconds=30)}
TIMEOUTS = {"connect_timeout": "10s", "timeout": "300s"}
MOST_KEPT = 1 << 26  # bytes of whole shards from a server without ranges, besides the latest
NO_SUCH_KEY = ".gpu-detect-absent"


class Remote(Store):
    most_stamps = 100
    widest_gap = 1 << 18  # arrives in less time than another request takes
    is_remote = True

    def __init__(self, location: Location, url: str) -> None:
        """The store at `url`, which is `location` or a group above it, with its credentials."""
        self.stores = require("obstore.store", "remote", "reading from a URL")
        self.location, self.bucket = location, Bucket(url) if url.startswith("s3:") else None
        self.store = self._connect() if self.bucket else _server(self.stores, url, location)
        self._readable: str | None = None  # the first key that was read
        self._has_asked_for_ranges = self.bucket is not None
        self._whole: dict[str, bytes | None] = {}
        self._downloading = threading.Lock()

    def get(self, key: str, start: int = 0, count: int | None = None) -> bytes | None:
        if count is None:
            data = self._look_up(lambda: bytes(self.store.get(key).bytes()))
            self._readable = self._readable or (key if data else None)
            return data
        if self.can_send_ranges():
            data = self._range(key, {"suffix": -start} if start < 0 else (start, start + count))
            if self.serves_ranges:
                return data
        whole = self._download_once(key)
        return whole and bytes(memoryview(whole)[start:][:count])

    def can_send_ranges(self) -> bool:
        """Tried on the metadata, since a server that cannot would send all of a shard."""
        with self._downloading:
            if self._readable and not self._has_asked_for_ranges:
                self._range(self._readable, (0, 1))
                self._has_asked_for_ranges = True
        return self.serves_ranges

    def folders(self, prefix: str) -> list[str]:
        why = "a web server cannot list"
        if self.bucket:
            try:
                listed = self._ask(lambda: self.store.list_with_delimiter(prefix or None)) or {}
                return sorted(path.rpartition("/")[2] for path in listed.get("common_prefixes", []))
            except PermissionError:
                why = "the bucket does not let these keys list"
        raise InputError(
            f"{why} a group that has no consolidated metadata. Name the array with --variable"
        )

    def count(self, prefix: str, most: int) -> int | None:
        def first_page() -> list[Any]:
            return next(iter(self.store.list(prefix or None, chunk_size=2 * most)), [])

        try:
            listed = self._ask(first_page) if self.bucket else None
        except OSError:
            return None
        return None if listed is None else count_chunks((item["path"] for item in listed), most)

    def stamp(self, key: str) -> Any:
        about = self._look_up(lambda: self.store.head(key))
        return about and (about["size"], about["e_tag"] or str(about["last_modified"]))

    def each(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        pool = ThreadPoolExecutor(IN_FLIGHT)
        try:
            yield from pool.map(work, items)
        finally:
            pool.shutdown(cancel_futures=True)

    def _range(self, key: str, span: Any) -> bytes | None:
        try:
            return self._look_up(
                lambda: bytes(self.store.get(key, options={"range": span}).bytes())
            )
        except OSError as error:
            if "range request not supported" not in str(error).lower():
                raise
        self.serves_ranges = False
        return None

    def _download_once(self, key: str) -> bytes | None:
        with self._downloading:
            data = self._whole.pop(key) if key in self._whole else self.get(key)
            while (
                sum(len(kept or b"") + len(name) for name, kept in self._whole.items()) > MOST_KEPT
            ):
                del self._whole[next(iter(self._whole))]
            self._whole[key] = data
        return data

    def _look_up(self, request: Callable[[], Any]) -> Any:
        """None for an absent key. To those who may not list a bucket, S3 says 403 for one."""
        try:
            return self._ask(request)
        except PermissionError as error:
            if not self._hides_absence:
                raise
            self.refusal = error
        # Credentials that have expired give 403 too, and that must not pass for a gap.
        if self._readable:
            self._ask(lambda: self.store.head(self._readable))
        return None

    @cached_property
    def _hides_absence(self) -> bool:
        try:
            self._ask(lambda: self.store.head(NO_SUCH_KEY))
        except PermissionError:
            return True
        return False

    def _ask(self, request: Callable[[], Any], may_move: bool = True) -> Any:
        try:
            return request()
        except FileNotFoundError:
            return None
        except Exception as error:  # obstore has many kinds, and any may quote the URL
            message = self.location.scrub(str(error))
        if self.bucket and may_move and WRONG_REGION.search(message):
            self.bucket.learn_region()
            self.store = self._connect()
            return self._ask(request, may_move=False)
        # Out here, so that it does not carry the original along.
        raise (PermissionError if "403 Forbidden" in message else OSError)(message)

    def _connect(self) -> Any:
        return self.bucket and self.bucket.connect(self.stores, TIMEOUTS, RETRIES)


def _server(stores: Any, url: str, location: Location) -> Any:
    given, options = urlsplit(location.full), dict[str, Any](TIMEOUTS, allow_http=True)
    if given.username is not None:
        pair = f"{unquote(given.username)}:{unquote(given.password or '')}".encode()
        options["default_headers"] = {"Authorization": f"Basic {base64.b64encode(pair).decode()}"}
    url += f"?{given.query}" if given.query else ""
    return stores.HTTPStore(url, client_options=options, retry_config=RETRIES)
