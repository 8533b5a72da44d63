import re
from pathlib import Path

import pytest

from gpu_detect.cli.demo import PLANTED
from gpu_detect.cli.main import main


def test_the_demo_finds_what_it_planted_and_can_run_again(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for _ in range(2):
        assert main(["demo"]) == 0
        printed = capsys.readouterr().out
        # The default rate allows a false event in one demo of fifteen.
        assert re.search(f"Found {len(PLANTED)} of {len(PLANTED)} planted .* [01] other", printed)
        assert Path(printed.splitlines()[-1].partition(": ")[2]).is_file()


@pytest.mark.parametrize(
    "name", ["archive.zarr/zarr.json", "result/run.json", "result/report.html"]
)
def test_the_demo_leaves_a_users_files_alone(tmp_path, capsys, name):
    mine = tmp_path / name
    mine.parent.mkdir()
    mine.write_text("{}")
    assert main(["demo", str(tmp_path)]) == 2
    assert "not the demo's" in capsys.readouterr().err
    assert [(path, path.read_text()) for path in tmp_path.glob("*/*")] == [(mine, "{}")]
