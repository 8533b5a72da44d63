from pipelines.benchmarks import daily
from pipelines.benchmarks.timing import Figure, Setup, Speed


def test_the_section_measures_the_same_events_on_both_sides(monkeypatch):
    monkeypatch.setattr(daily, "SECONDS", 15_000)
    monkeypatch.setattr(daily, "CHANNELS", 1)
    results = list(daily.daily(Setup(gigabyte=10**6, repeats=1)))
    files, store, *_ = [result for result in results if isinstance(result, Speed)]
    ratio, *_, f1 = [result.value for result in results if isinstance(result, Figure)]
    assert (files.f1, store.f1, f1, ratio) == (1, 1, 1, files.seconds / store.seconds)
