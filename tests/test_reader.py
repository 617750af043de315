import csv
import io
from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from replication import ReplicationError, datasets, sources
from replication.options import MAX_BYTES, ReadOptions
from replication.reader import Reader

CASES = [3, 8, 5, 12, 9, 20, 14, 30, 22, 18, 25, 11, 16, 7]
SPELLINGS = ["%Y-%m-%d", "%Y%m%d", "%Y/%m/%d", "%Y. %m. %d.", "%d.%m.%Y", "%m/%d/%Y", "%m/%d/%y", "%d %b %Y"]
SPELLINGS += ["%B %d, %Y", "%d-%b-%y", "%d%b%Y", "%a %d %b %Y", "%Y-%m-%dT00:00:00Z", "%Y-%m-%d 09:30:00+09:00"]
HEADERS = {
    False: ["cases", "New_Cases", " DAILY CASES ", "newCases", "신규 확진자", "계(명)"],
    True: ["total_cases", "Cumulative cases", "누적확진자수"],
}


def text(values=CASES, header="date,new_cases", step=1, spelling="%Y-%m-%d"):
    days = pd.date_range("2020-03-01", periods=len(values), freq=f"{step}D")
    return "\n".join([header, *(f"{d:{spelling}},{v}" for d, v in zip(days, values, strict=True) if v is not None)])


@pytest.fixture
def read(tmp_path):
    def opened(content, several=False, **options):
        (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        return Reader(tmp_path / "file", ReadOptions(**options), several)

    return opened


def values(reader):
    return reader.new_cases().iloc[:, 0].tolist()


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.data())
def test_any_form_reads_back_the_same(tmp_path_factory, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    rng = np.random.default_rng(data.draw(st.integers(0, 10**6)))
    first, length = data.draw(st.dates(date(2001, 1, 1), date(2030, 1, 1))), data.draw(st.integers(32, 50))
    days = [first + timedelta(k) for k in range(length)]
    form, layout = (
        pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp949", "cp1252", "xlsx"),
        pick("one", "long", "wide"),
    )
    names = {"cp949": ["대구", "서울"], "cp1252": ["São Tomé", "Ávila"]}.get(form, ["=Zürich, CH", "서울"])
    daily = rng.poisson(pick(3, 900, 40_000), (length, 2)) * (rng.random((length, 2)) > 0.1)
    daily[0] = 1
    cumulative, delimiter, spelling = pick(False, True), pick(",", ";", "\t"), pick(*SPELLINGS, "korean", "cell")
    mark, dash = pick("", ",", ".", " "), pick(False, True)

    def speakable(words):
        return pick(*(word for word in words if word.isascii() or form != "cp1252"))

    def day_cell(day):
        if spelling == "cell":
            return datetime(day.year, day.month, day.day) if form == "xlsx" else (day - date(1899, 12, 30)).days
        korean = spelling == "korean" and form != "cp1252"
        return (
            f"{day.year}년 {day.month}월 {day.day}일"
            if korean
            else day.strftime(spelling.replace("korean", "%Y-%m-%d"))
        )

    def count(value):
        return "-" if dash and not value else int(value) if not mark else f"{value:,}".replace(",", mark)

    counts, header = daily.cumsum(axis=0) if cumulative else daily, speakable(HEADERS[cumulative])
    when = speakable(["date", "DATE", "Day", "일자"])
    if layout == "long":
        top = [when, speakable(["region", "Country", "지역"]), header]
        rows = [
            [day_cell(d), n, count(v)]
            for d, row in zip(days, counts, strict=True)
            for n, v in zip(names, row, strict=True)
        ]
    else:
        top = [when, *names] if layout == "wide" else [when, header]
        rows = [[day_cell(d), *map(count, row[: len(top) - 1])] for d, row in zip(days, counts, strict=True)]
    rows = rows[:: pick(1, -1)]
    if pick(False, True):
        rows.insert(pick(0, len(rows)), [speakable(["Total", "합계"]), *[count(daily.sum())] * (len(top) - 1)])
    if pick(False, True):
        rows.insert(5, pick([], [""] * len(top)))
    title, footer = pick([], [["Cases by day"], ["Exported", "2031-01-01"], []]), pick([], [[], ["Source: us"]])
    rows = [*title, top, *rows, *footer]

    path = tmp_path_factory.getbasetemp() / "generated"
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for cell in (cell for row in book.active for cell in row if cell.data_type == "f"):
            cell.data_type = "s"
        book.save(path)
    else:
        csv.writer(buffer := io.StringIO(), delimiter=delimiter, lineterminator=pick("\n", "\r\n")).writerows(rows)
        path.write_bytes(buffer.getvalue().encode(form))

    result = Reader(path, ReadOptions(), several_regions=True).new_cases()
    assert list(result.index.date) == days
    found = result if layout == "one" else result[names]
    assert found.to_numpy().tolist() == daily[:, : found.shape[1]].tolist()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("date,cases\n", "no header row"),
        (text().split("\n", 1)[1], "no header row"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x81\x8d" * 3, "not text"),
        (b"PK\x03\x04 broken", "damaged workbook"),
        (b"\xd0\xcf\x11\xe0 old", "Save it as"),
        (text() + "\n2020-03-02,4", "Duplicate date: 2020-03-02 is in both line 3 and line 16"),
        (text([1, 2, None, 4]), "2020-03-03. A missing day is not a zero"),
        (text([1, 2, "", 4]), "2020-03-03. A missing day is not a zero"),
        (text(step=7), "weekly, not daily, with figures for 2020-03-01, 2020-03-08"),
        (text([50, 0, 0, 0, 0, 0, 0] * 6), "weekly, not daily"),
        (text([5, 9, 7, 12], "date,total_cases"), r"falls on 2020-03-03 \(by 2\)"),
        (text([5, -1, 7]), "falls on 2020-03-02"),
        (text(header="date,total_cases"), "says cumulative.*--counts"),
        (text(np.cumsum(CASES)), "says daily.*--counts"),
        (text(CASES[:10], spelling="%d/%m/%Y"), "--date-order"),
        ("date,cases\n13/01/2020,1\n01/14/2020,2", "mix day-first"),
        (text([1, "few", 3]), "line 3, column 'new_cases': 'few' is text"),
        (text([1.5, 2.25, 3]), "not rates"),
        (text(["1%", "2%"]), "percentage"),
        (text(header="date,cases_per_100k"), "rate"),
        (text(["1.250", "2.375"]), "--thousands"),
        (text(["0.250", "2.375", 1]), "not rates"),
        (text([1, "1,234"]), "line 3 there are 3 cells"),
        (text([1, "1e30"]), "too large"),
        (text([0, 0, 0]), "all zeros"),
        (text().replace("2020-03-05", "2020-02-30"), "line 6, '2020-02-30' is not a date"),
        (text().replace("2020-03-14", ""), "line 15, the date is empty"),
        (text(header="date,icu_cases"), "--cases-column"),
        ("date,region,cases\n2020-03-01,A,1\n2020-03-01,B,2", "2 regions.*--region"),
        ("date,cases\n2000-01-01,1\n2021-01-01,2", "20 years"),
        ("date,region,cases\n" + "".join(f"2020-03-01,R{k},1\n" for k in range(501)), "limit of 500"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_refusals_name_the_cause(read, content, cause):
    with pytest.raises(ReplicationError, match=cause) as refusal:
        read(content).new_cases()
    assert len(str(refusal.value).splitlines()) <= 2


def test_the_size_limit(read):
    with pytest.raises(ReplicationError, match="50 MB"):
        read(b"0" * (MAX_BYTES + 1))


@pytest.mark.parametrize(
    ("content", "options", "expected", "report"),
    [
        (text([2, None, 6]), {"missing": "zero"}, [2, 0, 6], "2020-03-02"),
        (text([2, None, 6]), {"missing": "interpolate"}, [2, 4, 6], "Interpolated"),
        (text([2, None, 6], "date,total_cases"), {"missing": "zero"}, [2, 0, 4], "2020-03-02"),
        (text([2, None, 6], "date,total_cases"), {"missing": "interpolate"}, [2, 2, 2], "2020-03-02"),
        (text([5, 9, 7, 12], "date,total_cases"), {"corrections": "backfill"}, [5, 2, 0, 5], "lowered"),
        (text([5, 9, 7, 12], "date,total_cases"), {"corrections": "zero"}, [5, 4, 0, 5], "2020-03-03"),
        (text([7, 21, 14], step=7), {"weekly": "spread"}, [1] * 7 + [3] * 7 + [2] * 7, "spread"),
        (text(CASES + [0, 0, 0, 0, 0, 0, 14] * 5), {"start": "2020-03-15", "weekly": "spread"}, [2] * 35, "weekly"),
        (text([1, 2, 4, 8], "date,confirmed"), {}, [1, 1, 2, 4], "could be either"),
    ],
)
def test_repairs_are_made_and_reported(read, content, options, expected, report):
    reader = read(content, **options)
    assert values(reader) == expected
    assert report in " ".join(reader.warnings)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (text([1, None, 3, 4]), {"start": "2020-03-03"}, [3, 4]),
        (text([1, 3, 6, 10], "date,total_cases"), {"start": "2020-03-03"}, [3, 4]),
        (text([9000, 9003, 9007], "date,total_cases"), {}, [3, 4]),
        (text(np.cumsum(CASES)), {"counts": "cumulative"}, CASES),
        (text(np.cumsum(CASES), "date,cases"), {}, CASES),
        (text(header="date,confirmed"), {}, CASES),
        (text(CASES[:10], spelling="%d/%m/%Y"), {"date_order": "day-first"}, CASES[:10]),
        (text(["1.250", "2.375"]), {"thousands": "."}, [1250, 2375]),
        (text(header="Datum,Fälle"), {"cases_column": "fälle"}, CASES),
        (text(["1.0", "2.0"]), {}, [1, 2]),
        (text([1, 2], "date,new_cases\n,-"), {}, [1, 2]),
        (text([1, 2]) + "\n,3", {}, [1, 2]),
        ("date,total_cases,new_cases\n2020-03-01,10,1\n2020-03-02,12,2", {}, [1, 2]),
        ("Country,Lat,3/12/20,3/13/20,3/14/20\nA,1.5,1,3,6\nB,2.5,0,0,1", {"region": "a"}, [1, 2, 3]),
    ],
)
def test_options_and_layouts(read, content, options, expected):
    assert values(read(content, **options)) == expected


def test_a_row_of_all_regions_is_not_counted_twice(read):
    content = "date,region,new_cases\n2020-03-01,A,1\n2020-03-01,B,2\n2020-03-01,Total,3"
    assert read(content, region="all").new_cases().to_numpy().sum() == 3
    assert list(read(content, several=True).new_cases()) == ["A", "B"]


def test_frames():
    series = pd.Series(CASES, pd.date_range("2020-03-01", periods=len(CASES)))
    frame = series.rename_axis("date").rename("cases").reset_index()
    for source in (series, series.tz_localize("Asia/Seoul"), series.to_period(), frame, frame[::-1], frame.astype(str)):
        assert values(Reader(source, ReadOptions())) == CASES


@pytest.mark.data
def test_the_public_files_are_read_as_they_are():
    def new(name, **options):
        window = ReadOptions(start="2020-02-20", end="2020-04-30", **options)
        return Reader(sources.fetch(sources.pinned()[name]), window, several_regions=True).new_cases()

    days = slice("2020-02-20", "2020-04-30")
    assert (new("covid19_220726.xlsx")["all"] == datasets.by_origin().sum(axis=1)[days]).all()
    assert (new("covid19_220726.xlsx", region="Daegu")["대구"] == datasets.regional_workbook().Daegu[days]).all()
    assert new("covid19_220726.xlsx", sheet="시도별").shape[1] == new("kr_regional_daily.csv").shape[1] == 17
    assert (new("kr_regional_daily.csv")["서울"] == datasets.regional().Seoul.diff()[days]).all()
    korea = new("countries-aggregated.csv", region="Korea, South")["Korea, South"]
    assert (korea == datasets.country("Korea, South").confirmed.diff()[days]).all()
