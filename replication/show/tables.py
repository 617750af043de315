"""Tables and quoted numbers. Each has a text form too, which is what the notebook tests compare."""

from collections.abc import Mapping
from html import escape
from typing import Any

import pandas as pd

GLUE = "application/papermill.record/text/plain"


def day(date: pd.Timestamp, month: str = "%B") -> str:
    """Such as "March 7"."""
    return f"{date:{month}} {date.day}"


def _text(value: Any, spec: str) -> str:
    if pd.isna(value):
        return "–"
    if isinstance(value, pd.Timestamp):
        return day(value, "%b")
    return value if isinstance(value, str) else format(value, spec)


class Table:
    """A frame for people.

    Args:
        frame: The values. The index is shown, under `index`, unless that is None.
        formats: A format for all numbers, or one for each column.
    """

    def __init__(self, frame: pd.DataFrame, formats: str | Mapping[str, str] = ",.0f", index: str | None = "") -> None:
        specs = dict.fromkeys(frame.columns, formats) if isinstance(formats, str) else formats
        columns = {name: [_text(value, specs.get(name, ",.0f")) for value in values] for name, values in frame.items()}
        labels = {} if index is None else {index: [_text(label, "g") for label in frame.index]}
        self.cells = pd.DataFrame(labels | columns)

    def __repr__(self) -> str:
        return self.cells.to_string(index=False)

    def _repr_html_(self) -> str:
        numeric = self.cells.apply(
            lambda column: column.str.len().max() < 24 and column.str.match(r"[–\d-]|\w{3} \d+(?:,|$)").all()
        )
        kinds = [' class="number"' if flag else "" for flag in numeric]

        def row(tag: str, texts: Any) -> str:
            cells = (f"<{tag}{kind}>{escape(str(text))}</{tag}>" for kind, text in zip(kinds, texts, strict=True))
            return f"<tr>{''.join(cells)}</tr>"

        body = "".join(row("td", texts) for texts in self.cells.to_numpy())
        return (
            f'<div class="book-table" tabindex="0"><table><thead>{row("th", self.cells.columns)}</thead>'
            f"<tbody>{body}</tbody></table></div>"
        )


def quote(**values: str | int | pd.Timestamp) -> None:
    """Make values available to the prose as {glue:text}`name`, in myst-nb's format but without importing it."""
    from IPython.display import display

    for name, value in values.items():
        text = day(value) if isinstance(value, pd.Timestamp) else _text(value, ",.0f")
        scrap = {"name": name, "mime_prefix": GLUE.removesuffix("text/plain")}
        display({GLUE: repr(text)}, raw=True, metadata={"scrapbook": scrap})
