"""What a header or a label means, in English or Korean."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any

_ROLES = {
    "date": "date dates day time datetime daterep 일자 날짜 기준일 일시 확진일 보고일",
    "region": "region regions country countries province state location area county city district entity "
    "territories prefecture 지역 시도 국가 구분",
    "population": "population pop 인구",
    "active": "active infected current currently 격리중 치료중 활성",
    "recovered": "recovered recoveries released discharged cured 격리해제 완치 회복",
    "deaths": "deaths death deceased dead died fatalities 사망",
    "cases": "cases case confirmed positive positives infections incidence count counts onsets 확진 발생",
    "other": "tests tested negative critical weekday week month year index id unnamed note notes comment "
    "comments source local imported 국내발생 해외유입 요일 비고",
}
_WORDS = {role: set(words.split()) for role, words in _ROLES.items()}
_DAILY = {"new", "daily", "신규", "일일", "일별"}
_CUMULATIVE = {"total", "cumulative", "cum", "누적", "누계"}
_TOTAL = {
    "total",
    "totals",
    "sum",
    "all",
    "national",
    "nationwide",
    "grand",
    "subtotal",
    "계",
    "합계",
    "총계",
    "전국",
    "전체",
}
_FILLER = {
    "number",
    "num",
    "of",
    "no",
    "n",
    "covid",
    "19",
    "reported",
    "report",
    "onset",
    "name",
    "and",
    "people",
    "명",
    "수",
    "자",
}
_RATE = re.compile(r"%|\b(?:per(?! day)|rate|percent|pct|avg|average|mean|smoothed|100k|million)\b|[률율]|평균|만 ?명")
_KOREAN = sorted(
    (
        word
        for words in (*_WORDS.values(), _DAILY, _CUMULATIVE, _TOTAL, _FILLER)
        for word in words
        if not word.isascii()
    ),
    key=len,
    reverse=True,
)
_TOKEN = re.compile("|".join([*_KOREAN, r"[a-z]+", r"\d+", r"[^\W_]"]))


@dataclass(frozen=True)
class Header:
    """A column's `role` (None if unknown), and whether its name says or hints "daily" or "cumulative"."""

    text: str
    role: str | None
    says: str | None = None
    hints: str = "cumulative"


def clean(cell: Any) -> str:
    """A cell as text, without padding, odd spaces or a spreadsheet's ways of forcing text."""
    # In an ASCII locale, the UTF-8 of a command's arguments arrives as escaped bytes.
    text = ("" if cell is None else str(cell)).encode(errors="surrogateescape").decode(errors="replace")
    text = unicodedata.normalize("NFKC", text)
    text = " ".join(re.sub("[\u200b-\u200f\ufeff]", "", text).split())
    return re.sub(r"""^="(.*)"$|^'(?=[\d-])""", lambda match: match[1] or "", text)


def key(cell: Any) -> str:
    """What two spellings of one name have in common."""
    return clean(cell).casefold().replace("_", " ")


def _spaced(cell: Any) -> str:
    return key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", clean(cell)))


def is_total(cell: Any) -> bool:
    """Whether a label stands for a sum over the other rows or columns."""
    words = set(_TOKEN.findall(_spaced(cell))) - _FILLER
    return bool(words) and words <= _TOTAL | _CUMULATIVE


def header(cell: Any) -> Header:
    """A role needs every word to be known, so that `icu_cases` is not taken for `cases`."""
    text, spaced = clean(cell), _spaced(cell)
    if _RATE.search(spaced):
        return Header(text, "rate")
    words = set(_TOKEN.findall(spaced.replace("per day", "daily"))) - _FILLER
    if words and words <= _TOTAL:
        return Header(text, "total")
    says = "daily" if words & _DAILY else "cumulative" if words & _CUMULATIVE else None
    hints = "cumulative" if words & {"confirmed", "확진"} else "daily"
    words -= _DAILY | _CUMULATIVE | _TOTAL
    if words & _WORDS["other"] or not text:
        return Header(text, "other", says)
    if not words:
        return Header(text, "cases" if says else None, says)
    for role, known in _WORDS.items():
        if words & known and words <= known | _WORDS["cases"]:
            return Header(text, role, says, hints)
    return Header(text, None, says)
