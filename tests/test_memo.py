import pandas as pd

from replication import files, memo


def test_a_result_is_reused_until_the_data_or_the_package_changes(tmp_path, monkeypatch):
    monkeypatch.setenv("REPLICATION_CACHE", str(tmp_path))
    calls = []

    @memo.remembered
    def total(series, scale=1):
        calls.append(scale)
        return series.sum() * scale

    series = pd.Series([1, 2])
    assert [total(series), total(series.copy(), scale=1), total(series + 1), total(series, 2)] == [3, 3, 5, 6]
    assert len(calls) == 3
    monkeypatch.setattr(files, "package_digest", lambda: "edited")
    memo._folder.cache_clear()
    assert (total(series), len(calls)) == (3, 4)
