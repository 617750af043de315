import os
import pickle

import pandas as pd
import pytest

from replication import fingerprints, memo

SERIES = pd.Series([1, 2])


@pytest.fixture
def results(tmp_path, monkeypatch):
    monkeypatch.setenv("REPLICATION_CACHE", str(tmp_path))
    return tmp_path / "results"


def counted(calls):
    @memo.remembered
    def total(series, scale=1):
        calls.append(scale)
        return series.sum() * scale

    return total


def test_a_result_is_reused_until_the_data_or_the_code_changes(results, monkeypatch):
    total = counted(calls := [])
    assert [total(SERIES), total(SERIES.copy(), scale=1), total(SERIES + 1), total(SERIES, 2)] == [3, 3, 5, 6]
    assert (counted(calls)(SERIES), len(calls)) == (3, 3)
    monkeypatch.setattr(fingerprints, "of_function", lambda *names: "edited")
    assert (counted(calls)(SERIES), len(calls)) == (3, 4)


@pytest.mark.parametrize(
    "damage", [b"", b"text", pickle.dumps(SERIES)[:-9], b"cno_such_module\nthing\n.", b"cos\ngone\n."]
)
def test_a_result_that_cannot_be_loaded_is_computed_again(results, damage):
    total = counted(calls := [])
    total(SERIES)
    next(results.glob("*.pickle")).write_bytes(damage)
    assert (total(SERIES), total(SERIES), len(calls)) == (3, 3, 2)


def test_only_our_own_outdated_results_are_deleted(results, monkeypatch):
    counted([])(SERIES)
    outdated = next(results.glob("*.pickle"))
    theirs = [results / "thesis" / "draft.txt", results / "total.pickle"]
    theirs[0].parent.mkdir()
    for path in theirs:
        path.write_text("mine")
    for path in results.rglob("*"):
        os.utime(path, (0, 0))
    monkeypatch.setattr(fingerprints, "of_function", lambda *names: "edited")
    counted([])(SERIES)
    assert not outdated.exists() and all(path.exists() for path in theirs)
