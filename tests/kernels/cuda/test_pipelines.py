"""The GPU branch of the benchmark."""

import re

from pipelines.benchmarks import gpu_timing


def test_the_table_has_a_rate_for_each_way_of_running(cupy, capsys, monkeypatch):
    monkeypatch.setattr(gpu_timing, "full_check", lambda *backends: [("a case", None)])
    monkeypatch.setattr(gpu_timing, "LOADS", {"crowded": {"every": 500}})
    assert gpu_timing.main(channels=2, length=3000, repeats=1) == 0
    assert re.search(r"\| crowded (\| [\d.,]+ ){5}\| 1.000, 1.000 \|", capsys.readouterr().out)


def test_a_card_that_fails_its_check_is_not_timed(cupy, capsys, monkeypatch):
    monkeypatch.setattr(gpu_timing, "full_check", lambda *backends: [("a case", "it differs")])
    assert gpu_timing.main(channels=2, length=3000, repeats=1) == 1
    printed = capsys.readouterr().out
    assert "a case: it differs" in printed and "|" not in printed
