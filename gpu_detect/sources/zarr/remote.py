"""Bytes by key, from S3-compatible or HTTP storage, through obstore."""

import base64
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from typing import Any
from urllib.parse import unquote, urlsplit

from gpu_detect.errors import InputError, require
from gpu_detect.sources.location import Location
from gpu_detect.sources.zarr.stores import Item, Result, Store

# Requests that one read keeps in flight. The scan's memory budget allows for as many chunks.
IN_FLIGHT = 10
# The scan has its own, slower retries. These only ride out a dropped connection or throttling.
RETRIES = {"max_retries": 2, "retry_timeout": timedelta(seconds=30)}
TIMEOUTS = {"connect_timeout": "10s", "timeout": "300s"}
KEYS_KEPT = timedelta(minutes=10)


class Remote(Store):
    most_stamps = 100
    is_remote = True

    def __init__(self, location: Location, url: str) -> None:
        """The store at `url`, which is `location` or a group above it, with its credentials."""
        stores = require("obstore.store", "remote", "reading from a URL")
        self.location, self.is_s3 = location, url.startswith("s3:")
        self.store = _bucket(stores, url) if self.is_s3 else _server(stores, url, location)

    def get(self, key: str, start: int = 0, count: int | None = None) -> bytes | None:
        if count is None:
            return self._ask(lambda: bytes(self.store.get(key).bytes()))
        if self.serves_ranges:
            span = {"suffix": -start} if start < 0 else (start, start + count)
            try:
                return self._ask(
                    lambda: bytes(self.store.get(key, options={"range": span}).bytes())
                )
            except OSError as error:
                if "range request not supported" not in str(error).lower():
                    raise
                self.serves_ranges = False
        whole = self.get(key)
        return whole and whole[start:][:count]

    def folders(self, prefix: str) -> list[str]:
        if not self.is_s3:
            raise InputError(
                "a web server cannot list a group that has no consolidated metadata. "
                "Name the array with --variable"
            )
        listed = self._ask(lambda: self.store.list_with_delimiter(prefix or None))
        return sorted(path.rpartition("/")[2] for path in (listed or {}).get("common_prefixes", []))

    def stamp(self, key: str) -> Any:
        about = self._ask(lambda: self.store.head(key))
        return about and (about["size"], about["e_tag"] or str(about["last_modified"]))

    def each(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        pool = ThreadPoolExecutor(IN_FLIGHT)
        try:
            yield from pool.map(work, items)
        finally:
            pool.shutdown(cancel_futures=True)

    def _ask(self, request: Callable[[], Any]) -> Any:
        try:
            return request()
        except FileNotFoundError:
            return None
        except Exception as error:  # obstore has many kinds, and any may quote the URL
            message = self.location.scrub(str(error))
        raise OSError(message)  # out here, so that it does not carry the original along


def _server(stores: Any, url: str, location: Location) -> Any:
    given, options = urlsplit(location.full), dict[str, Any](TIMEOUTS, allow_http=True)
    if given.username is not None:
        pair = f"{unquote(given.username)}:{unquote(given.password or '')}".encode()
        options["default_headers"] = {"Authorization": f"Basic {base64.b64encode(pair).decode()}"}
    url += f"?{given.query}" if given.query else ""
    return stores.HTTPStore(url, client_options=options, retry_config=RETRIES)


def _bucket(stores: Any, url: str) -> Any:
    """Finds keys, region and endpoint as the AWS command does. Without keys, asks anonymously."""
    session = require("botocore.session", "remote", "reading from S3").get_session()
    profile, credentials = session.get_scoped_config(), session.get_credentials()
    endpoint = (
        os.environ.get("AWS_ENDPOINT_URL_S3")
        or os.environ.get("AWS_ENDPOINT_URL")
        or profile.get("endpoint_url")
    )

    def keys() -> dict[str, Any]:
        now = credentials.get_frozen_credentials()  # renews temporary ones
        return {
            "access_key_id": now.access_key,
            "secret_access_key": now.secret_key,
            "token": now.token,
            "expires_at": datetime.now(UTC) + KEYS_KEPT,
        }

    region = os.environ.get("AWS_REGION") or session.get_config_variable("region")
    config = {"endpoint": endpoint, "region": region, "skip_signature": credentials is None}
    bucket, _, prefix = url.removeprefix("s3://").partition("/")
    return stores.S3Store(
        bucket,
        prefix=prefix or None,
        config={name: value for name, value in config.items() if value},
        client_options=dict(TIMEOUTS, allow_http=str(endpoint).startswith("http:")),
        retry_config=RETRIES,
        credential_provider=keys if credentials else None,
    )
