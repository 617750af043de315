"""A CSV, TSV or xlsx file, or a DataFrame, as rows of raw cells."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from replication.errors import ReplicationError, quoted
from replication.options import MAX_BYTES, MAX_DAYS, MAX_REGIONS, ReadOptions

MAX_UNPACKED_BYTES = 5 * MAX_BYTES
MAX_ROWS = MAX_DAYS * (MAX_REGIONS + 2)
_DELIMITERS = "\t;|,"  # a tie goes to the one less likely to occur inside a cell


@dataclass(frozen=True)
class Grid:
    """Rows of cells, and what to call a row in a message."""

    rows: Sequence[Sequence[Any]]
    unit: str = "line"
    first_number: int = 1
    delimiter: str | None = None
    note: str = ""

    def where(self, row: int) -> str:
        return f"{self.unit} {row + self.first_number}"


def grids(source: pd.DataFrame | pd.Series | str | Path, options: ReadOptions) -> Iterator[Grid]:
    """The tables in a source: one, or a workbook's sheets in order."""
    if isinstance(source, pd.DataFrame | pd.Series):
        yield _from_frame(source)
        return
    if not isinstance(source, str | Path):
        raise ReplicationError(f"The data must be a DataFrame or a file's path, not a {type(source).__name__}.")
    content = _content(Path(source))
    if content.startswith(b"PK\x03\x04"):
        yield from _sheets(content, options.sheet)
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ReplicationError("This is an old or password-protected Excel file. Save it as plain xlsx or CSV.")
    elif options.sheet is not None:
        raise ReplicationError("--sheet is for xlsx workbooks, and this is a text file.")
    else:
        yield _from_text(*_decode(content, options.encoding))


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ReplicationError(f"Cannot read {quoted(path, 200)}: {error.strerror}.") from error
    if len(content) > MAX_BYTES:
        raise ReplicationError(f"The file is larger than the limit of {MAX_BYTES // 10**6} MB.")
    if not content.strip():
        raise ReplicationError("The file is empty.")
    return content


def _from_frame(frame: pd.DataFrame | pd.Series) -> Grid:
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("cases" if frame.name is None else frame.name)
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    cells = frame.astype(object).where(frame.notna(), None)
    return Grid([list(frame.columns), *cells.to_numpy().tolist()], "row", first_number=0)


def _sheets(content: bytes, wanted: str | int | None) -> Iterator[Grid]:
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MAX_UNPACKED_BYTES:
            raise ReplicationError(f"The workbook unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        visible = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
        for name in visible if wanted is None else [_find_sheet(list(sheets), str(wanted))]:
            sheets[name].reset_dimensions()  # some programs record a wrong size
            others = f", one of {len(sheets)} (--sheet picks another)" if wanted is None and len(sheets) > 1 else ""
            yield Grid(list(sheets[name].values), "row", note=f"Read the sheet {quoted(name)}{others}.")
    except ReplicationError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise ReplicationError("The file is a damaged workbook, or a zip archive that is not xlsx.") from error


def _find_sheet(names: list[str], wanted: str) -> str:
    for matches in (
        [name for name in names if name.strip().casefold() == wanted.strip().casefold()],
        [name for number, name in enumerate(names, 1) if str(number) == wanted],
        [name for name in names if wanted.casefold() in name.casefold()],
    ):
        if len(matches) == 1:
            return matches[0]
    raise ReplicationError(
        f"No one sheet is called {quoted(wanted)}. The sheets: {', '.join(map(quoted, names[:12]))}."
    )


def _decode(content: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, and a note if its encoding had to be guessed."""
    guessed = encoding is None and (encoding := _marked_encoding(content)) is None
    for candidate in ("utf-8", "cp949", "cp1252") if guessed else (str(encoding),):
        try:
            text = content.decode(candidate).lstrip("\ufeff")
        except UnicodeError:
            continue
        except LookupError:
            raise ReplicationError(f"--encoding {quoted(candidate)} is not a known encoding.") from None
        # A Western accent and the letter after it can pass for one Korean syllable, but seldom for a word.
        if guessed and candidate == "cp949" and not re.search("[가-힣]{2}", text):
            continue
        if "\0" not in text:
            legacy = guessed and candidate != "utf-8"
            return (
                text,
                f"Read the text as {candidate.upper()} (--encoding overrides this)." if legacy else "",
            )
    raise ReplicationError("The file is not text in a known encoding. Save it as UTF-8 CSV, or give --encoding.")


def _marked_encoding(content: bytes) -> str | None:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
    if max(even, odd) > min(len(content), 2000) / 8:  # UTF-16 digits carry a zero byte each
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _from_text(text: str, note: str) -> Grid:
    sample = text[:200_000].splitlines()[:200]

    def regularity(delimiter: str) -> int:
        widths = Counter(len(next(csv.reader([line], delimiter=delimiter), [])) for line in sample)
        return max((lines for width, lines in widths.items() if width > 1), default=0)

    rows = []
    try:
        delimiter = max(_DELIMITERS, key=regularity)
        for row in csv.reader(
            io.StringIO(text.rstrip("\x1a"), newline=None), delimiter=delimiter, skipinitialspace=True
        ):
            rows.append(tuple(row))
            if len(rows) > MAX_ROWS:
                raise ReplicationError(f"The file has more rows than {MAX_REGIONS} regions over 20 years.")
    except csv.Error as error:
        raise ReplicationError(f"The file is not a readable table near line {len(rows) + 1}: {error}.") from error
    return Grid(rows, delimiter=delimiter, note=note)
