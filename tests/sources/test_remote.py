"""Stores on S3 and HTTP servers that the tests start on 127.0.0.1, with dummy credentials."""

import base64
import io
import os
import shutil
import threading
import traceback
from contextlib import contextmanager
from functools import cache, partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest
import zarr

import gpu_detect as gd
from gpu_detect.sources.location import Location
from tests.sources.reading import everything, opened, stations

KEY, SECRET = "dummy-key-id", "dummy-secret"
SHARDED = {"encoding": {"level": {"chunks": (250, 1), "shards": (500, 3)}}}


@pytest.fixture(autouse=True)
def only_dummy_keys(monkeypatch):
    for name in list(os.environ):
        if name.startswith("AWS_") or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, os.devnull)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", KEY)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)


@pytest.fixture(scope="module")
def endpoint():
    from moto.server import ThreadedMotoServer  # slow, and every worker would import it

    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    yield f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    server.stop()


@cache
def client_of(endpoint):
    import botocore.session

    return botocore.session.get_session().create_client("s3", "us-east-1", endpoint_url=endpoint)


@pytest.fixture
def upload(endpoint, monkeypatch, tmp_path):
    """Copies a folder to a new bucket, and gives its URL."""
    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
    client, bucket = client_of(endpoint), f"bucket-{abs(hash(tmp_path))}"
    client.create_bucket(Bucket=bucket)

    def upload(folder, **more):
        for file in filter(os.path.isfile, folder.rglob("*")):
            key = file.relative_to(folder.parent).as_posix()
            client.put_object(Bucket=bucket, Key=key, Body=file.read_bytes(), **more)
        return f"s3://{bucket}/{folder.name}"

    return upload


@pytest.fixture
def web(tmp_path):
    """A server of `tmp_path` that knows no ranges, wants a password and a token, and can fail."""
    password = f"Basic {base64.b64encode(f'me:{SECRET}'.encode()).decode()}"

    class Handler(SimpleHTTPRequestHandler):
        def send_head(self):
            if self.headers["Authorization"] != password or not self.path.endswith(f"?sig={KEY}"):
                return self.send_error(403, explain=self.path)
            if server.refused in self.path:
                return self.send_error(400, explain=self.path)
            server.asked.append(f"{self.command} {self.path.partition('?')[0]}")
            return super().send_head()

        def log_message(self, *_):
            pass

    with serving(partial(Handler, directory=tmp_path)) as server:
        server.url = f"http://me:{SECRET}@127.0.0.1:{server.server_port}/a.zarr?sig={KEY}"
        yield server


@pytest.fixture
def strict_s3(tmp_path, monkeypatch):
    """A bucket in another region, which cannot be listed, and so says 403 for an absent key."""

    class Handler(SimpleHTTPRequestHandler):
        def send_head(self):
            file, headers = tmp_path / self.path.removeprefix("/bucket/"), {}
            if "/eu-north-1/" not in self.headers["Authorization"]:
                status, body, headers = 301, b"", {"x-amz-bucket-region": "eu-north-1"}
            elif not file.is_file() or server.has_expired:
                status, body = 403, b"<Error><Code>AccessDenied</Code></Error>"
            else:
                status, body = 200, file.read_bytes()
                server.asked.append(f"{self.command} {self.path}")
                headers = {"ETag": '"1"', "Last-Modified": self.date_time_string(0)}
                if span := self.headers["Range"]:
                    first, last = span.removeprefix("bytes=").split("-")
                    low, high = (
                        (int(first), int(last)) if first else (len(body) - int(last), len(body) - 1)
                    )
                    headers["Content-Range"] = f"bytes {low}-{high}/{len(body)}"
                    status, body = 206, body[low : high + 1]
            self.send_response(status)
            for name, value in (headers | {"Content-Length": len(body)}).items():
                self.send_header(name, value)
            self.end_headers()
            return io.BytesIO(body)

        def log_message(self, *_):
            pass

    with serving(Handler) as server:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        yield server


@contextmanager
def serving(handler):
    class Server(ThreadingHTTPServer):
        request_queue_size, refused, has_expired = 64, "\n", False

    with Server(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        server.asked = []
        try:
            yield server
        finally:
            server.shutdown()


def assert_no_secret(text):
    assert SECRET not in text and KEY not in text


def test_a_scan_of_s3(upload, path, tmp_path, save_stations):
    layout = {"zarr_format": 2, "consolidated": False}
    save_stations(**layout)
    run = gd.scan(url := upload(path), tmp_path / "out")
    pd.testing.assert_frame_equal(run.events, gd.detect(stations()))
    assert_no_secret((tmp_path / "out" / "run.json").read_text())
    assert run.source().channel_names([0]) == opened(f"{url}/level").channel_names([0]) == ["Aa"]

    (stations() + 1).to_zarr(path, mode="w", **layout)
    with pytest.raises(gd.InputError, match="has changed"):
        gd.scan(upload(path), tmp_path / "out")


def test_a_zipped_store_on_s3(upload, path, tmp_path, save_stations):
    save_stations(**SHARDED)
    shutil.make_archive(tmp_path / "zips" / "a", "zip", path)
    assert np.array_equal(everything(opened(f"{upload(tmp_path / 'zips')}/a.zip")), stations().T)


def test_a_public_bucket_needs_no_keys(upload, path, monkeypatch, save_stations):
    save_stations()
    url = upload(path, ACL="public-read")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    assert np.array_equal(everything(opened(url)), stations().T)
    with pytest.raises(gd.InputError, match="no Zarr store"):
        opened(f"{url}x")


@pytest.mark.parametrize("layout", [SHARDED, {"zarr_format": 2}])
def test_a_scan_of_a_web_server(web, tmp_path, layout, save_stations):
    save_stations(**layout)
    pd.testing.assert_frame_equal(gd.scan(web.url, tmp_path / "out").events, gd.detect(stations()))
    assert_no_secret((tmp_path / "out" / "run.json").read_text())


def test_another_region_is_followed_and_403_is_a_gap_only_while_the_keys_work(strict_s3, path):
    data = stations()
    data.to_zarr(path, zarr_format=2, consolidated=False, encoding={"level": {"chunks": (500, 3)}})
    (path / "level/1.0").unlink()
    with pytest.raises(gd.InputError, match=r"keys list .*--variable"):
        opened("s3://bucket/a.zarr")
    source = opened("s3://bucket/a.zarr", variable="level")
    data[500:] = np.nan
    assert np.array_equal(everything(source), data.T, equal_nan=True)
    strict_s3.has_expired = True
    with pytest.raises(OSError, match="403"):
        everything(source)
    with pytest.raises(gd.InputError, match=r"absent or forbidden.*403"):
        opened("s3://bucket/a.zarr")


def test_a_shard_takes_few_requests(strict_s3, web, path):
    values = np.random.default_rng(0).normal(size=(2, 128_000))
    zarr.create_array(path, data=values, chunks=(1, 2000), shards=values.shape)
    for server, url, requests in [(strict_s3, "s3://bucket/a.zarr", 4), (web, web.url, 1)]:
        source = opened(url, missing="NaN")  # or it would read samples, to look for codes
        server.asked.clear()
        assert np.array_equal(everything(source), values)
        assert np.array_equal(source.read((slice(1, 2),), 5, 9000), values[1:, 5:9000])
        assert sum("/c/0/0" in request for request in server.asked) == requests


def test_a_group_that_cannot_be_listed_asks_for_the_variable(web, save_stations):
    save_stations(consolidated=False)
    with pytest.raises(gd.InputError, match="--variable"):
        opened(web.url)
    assert np.array_equal(everything(opened(web.url, variable="level")), stations().T)


def test_errors_hold_no_credentials(web, save_stations):
    save_stations()
    source, web.refused = opened(web.url), "/c/"
    with pytest.raises(OSError, match="400") as reading:
        everything(source)
    with pytest.raises(gd.InputError, match="403") as opening:
        opened(web.url.replace("me:", "you:"))
    for caught in (reading, opening):
        assert_no_secret("".join(traceback.format_exception(caught.value)) + repr(vars(source)))


@pytest.mark.parametrize(
    "url", ["s3://{0}:{1}@bucket/a", "ftp://{0}:{1}@127.0.0.1/a", "http://me:{1}/{0}@127.0.0.1/a"]
)
def test_a_refused_url_is_not_repeated(url):
    with pytest.raises(gd.InputError) as caught:
        Location.parse(url.format(KEY, SECRET))
    assert_no_secret(str(caught.value))
