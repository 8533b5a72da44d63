import io
import re

import numpy as np
import pandas as pd
import pytest
import zarr

import gpu_detect as gd
from gpu_detect.archive import stored_events
from gpu_detect.cli.main import main


def test_csv_holds_every_event_in_any_batches(scanned, tmp_path, monkeypatch):
    folder = scanned({"débit": -5, 'a,"b"': 3, "c": 8})
    monkeypatch.setattr(stored_events, "BATCH_ROWS", 2)
    target = tmp_path / "events.csv"
    assert main(["report", str(folder), "--csv", str(target)]) == 0
    assert target.read_bytes().startswith(b"\xef\xbb\xbf")
    assert ",2024-01-09 08:00:00,0,-" in target.read_text("utf-8").replace(",200,", ",")
    exported = pd.read_csv(target, parse_dates=["time"])
    stored = pd.read_parquet(folder / "events.parquet").astype({"channel": str})
    pd.testing.assert_frame_equal(exported, stored, check_dtype=False)
    assert main(["report", str(folder), "--csv", str(target)]) == 2
    assert not (folder / "report.html").exists()


def test_formulas_stay_text(scanned, capsys):
    names = {
        "=1+1": "'=1+1",
        "+A1": "'+A1",
        "-2+3": "'-2+3",
        "@x": "'@x",
        "a;=1": "a;'=1",
        "-5": "-5",
    }
    folder = scanned(dict.fromkeys(names, 5))
    capsys.readouterr()
    assert main(["report", str(folder), "--csv", "-"]) == 0
    assert pd.read_csv(io.StringIO(capsys.readouterr().out))["channel"].tolist() == [
        *names.values()
    ]


def test_no_events_leave_the_header(scanned, capsys):
    folder = scanned({"quiet": 0})
    capsys.readouterr()
    main(["report", str(folder), "--csv", "-"])
    (header,) = capsys.readouterr().out.splitlines()
    assert header.startswith('"channel","index"')
    main(["report", str(folder), "--groups", "-"])
    assert capsys.readouterr().out.startswith('"index","time","channels"')


@pytest.mark.parametrize("flags", [[], ["--csv", "events.csv"]])
def test_damaged_events_leave_no_file(scanned, tmp_path, monkeypatch, capsys, flags):
    folder = scanned({"a": 5})
    monkeypatch.chdir(tmp_path)
    (folder / "events.parquet").write_bytes(b"junk")
    before = set(tmp_path.rglob("*"))
    assert main(["report", str(folder), *flags]) == 2
    assert re.search(r"events\.parquet is damaged.*--overwrite", capsys.readouterr().err)
    assert set(tmp_path.rglob("*")) == before


def test_the_groups_export_as_group_finds_them(plant, tmp_path):
    target = str(tmp_path / "groups.csv")
    assert main(["report", str(plant.folder), "--groups", target, "--csv", target]) == 2
    assert main(["report", str(plant.folder), "--groups", target]) == 0
    exported = pd.read_csv(target, parse_dates=["time"])
    assert exported["channels"].tolist() == [12]
    pd.testing.assert_frame_equal(exported, gd.group(plant.events), check_dtype=False)
    assert not (plant.folder / "report.html").exists()


@pytest.mark.parametrize(("given", "part"), [("in", "in/0.csv"), ("a.zarr", "a.zarr/zarr.json")])
def test_no_part_of_the_input_is_replaced(tmp_path, monkeypatch, capsys, given, part):
    monkeypatch.chdir(tmp_path)
    zarr.create_array("a.zarr", data=np.arange(40.0))
    (tmp_path / "in").mkdir()
    table = pd.DataFrame({"x": np.arange(40.0)}, pd.date_range("2024", periods=40, name="time"))
    for first in (0, 20):
        table[first : first + 20].to_csv(f"in/{first}.csv")
    gd.scan(given, "out")
    assert main(["report", "out", "--csv", part, "--overwrite"]) == 2
    assert "the scan's own input" in capsys.readouterr().err
    for _ in range(2):  # a file beside the input is not part of it
        assert main(["report", "out", "--csv", "in/events.txt", "--overwrite"]) == 0
