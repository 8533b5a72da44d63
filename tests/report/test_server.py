"""The view's server and what it reads, without a browser."""

import json
import signal
import socket
import sys
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st

import gpu_detect as gd
from gpu_detect.archive.results import open_result
from gpu_detect.cli.main import main
from gpu_detect.report.result import Result, least
from gpu_detect.report.view.server import Server


def get(server, path, host="127.0.0.1", token=None):
    connection = HTTPConnection("127.0.0.1", server.port)
    token = server.token if token is None else token
    connection.request(
        "GET", f"{path}{'&' if '?' in path else '?'}token={token}", headers={"Host": host}
    )
    with connection.getresponse() as response:
        return response.status, response.read()


def test_only_its_own_pages_go_only_to_who_has_the_token(plant, serve):
    server = serve(plant.folder)
    assert server.socket.getsockname()[0] == "127.0.0.1"
    paths = [*server.files, *server.answers.questions, *server.answers.downloads]
    for token in ("", server.token[:-1], "%C3%A9"):
        assert {get(server, f"/{path}", token=token)[0] for path in paths} == {403}
    for host in ("example.org", "localhost.example.org", "127.0.0.1.example.org:80", ""):
        assert get(server, "/about", host)[0] == 403
    for host in ("localhost:9000", "127.0.0.1:1", "[::1]:9000"):  # as through a tunnel
        assert get(server, "/about", host)[0] == 200
    for path in (
        "/run.json",
        "/../run.json",
        "/events.parquet",
        f"/{plant.events_path}",
        "/_filter",
    ):
        assert get(server, path)[0] == 404
    for path in ("/event?event=62", "/event", "/signal?channel=-1", "/overview?score=x"):
        assert get(server, path)[0] == 400


def test_the_command_prints_its_url_and_ends_on_ctrl_c(plant, monkeypatch, capsys):
    pytest.importorskip("bokeh")
    monkeypatch.setattr(Server, "service_actions", lambda _: signal.raise_signal(signal.SIGINT))
    assert main(["view", str(plant.folder)]) == 0
    assert capsys.readouterr().out.startswith("http://127.0.0.1:")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["view", str(plant.folder), "--port", str(taken.getsockname()[1])]) == 2
    assert "cannot listen" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "bokeh", None)
    assert main(["view", str(plant.folder)]) == 2
    assert "'view' extra" in capsys.readouterr().err


def test_a_quiet_channel_opens_until_its_input_goes(scanned, serve, monkeypatch):
    folder = scanned({"quiet": 0})
    server = serve(folder)
    assert json.loads(get(server, "/table")[1])["total"] == 0
    assert json.loads(get(server, "/overview")[1])["ranking"]["names"] == ["quiet"]
    assert len(json.loads(get(server, "/signal?channel=0")[1])["mean"]) == 1000
    (folder.parent / "plant.parquet").unlink()
    monkeypatch.setattr("gpu_detect.report.view.answers.TRUSTED_SECONDS", -1)
    assert "moved or changed" in json.loads(get(server, "/signal?channel=0")[1])["problem"]


def test_a_result_of_the_first_release_opens_without_its_input(serve):
    server = serve(Path(__file__).parents[1] / "archive/format_1/result")
    assert json.loads(get(server, "/overview")[1])["ranking"]["names"][0] == "2"
    assert json.loads(get(server, "/signal?channel=1")[1])["marks"]["at"] in (
        [100, 300],
        [300, 100],
    )


@pytest.fixture(scope="module")
def damaged(tmp_path_factory):
    """A selection of an archive with gaps, one of whose chunks was damaged once it was open."""
    folder, rng = tmp_path_factory.mktemp("damaged"), np.random.default_rng(0)
    x = np.where(rng.random((2, 9000)) < 0.05, np.nan, rng.normal(size=(2, 9000)))
    zarr.create_array(folder / "x.zarr", data=x, chunks=(1, 700))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gpu_detect.report.signals.LONGEST_BLOCK", 2100)
        result = Result(gd.scan(folder / "x.zarr", folder / "out", start=333, channels="1"))
    (folder / "x.zarr/c/1/4").write_bytes(b"junk")
    x[1, 2800:3500] = np.nan
    return result.signals, x[1]


@given(st.integers(333, 8999), st.integers(1, 9000), st.sampled_from([2, 7, 300, 3000]))
def test_every_bin_sums_up_its_samples_however_often_it_is_asked_for(damaged, start, count, pixels):
    (signals, x), samples = damaged, range(start, min(start + count, 9000))
    while (overview := signals.overview(0, samples, pixels, 0)).done < 1:
        pass
    bins = overview.bins
    assert (
        bins.first[0] <= start and bins.first[-1] < samples.stop and len(bins.first) <= pixels + 2
    )
    parts = pd.Series(x).groupby(bins.first.searchsorted(np.arange(9000), "right") - 1)
    expected = parts.agg(["min", "max", "sum", "count"]).loc[0 : len(bins.first) - 2]
    np.testing.assert_allclose(np.column_stack(bins[1:])[:-1], expected, atol=1e-9)


def test_a_damaged_chunk_is_a_named_gap(damaged):
    signals, x = damaged
    np.testing.assert_equal(signals.read(0, 333, 9000), x[333:])
    assert signals.unread[0].startswith("samples 2,800 to 3,499 could not be read")


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2024-03-20", periods=900, freq="h").delete(slice(200, 500)),
        pd.date_range("2024-01-01", periods=600, freq="100us"),
        pd.Index(np.arange(600) ** 2 / 8),
    ],
)
def test_ticks_lie_at_their_times_however_those_are_spaced(tmp_path, times):
    signal = xr.DataArray(np.zeros(600), {"time": times}, name="x")
    signal.to_zarr(tmp_path / "x.zarr", consolidated=False)
    assert main(["scan", str(tmp_path / "x.zarr"), "-o", str(tmp_path / "out")]) == 0
    ticks = Result(open_result(tmp_path / "out")).timeline.ticks(0, 600)
    assert len(ticks) > 2
    for place, label in ticks:
        time = pd.Index([label]).astype(times.dtype)[0]
        assert times[int(place)] <= time <= times[int(np.ceil(place))]


@given(st.lists(st.integers(0, 5), max_size=30), st.integers(0, 35), st.integers(0, 35))
def test_a_page_is_a_slice_of_the_stable_order(keys, start, stop):
    expected = np.argsort(keys, kind="stable")[start:stop]
    assert least(np.array(keys), stop, start).tolist() == expected.tolist()
