"""Every published row beside what the project obtains, with its verdict."""

import logging
import textwrap
from collections.abc import Mapping
from importlib import import_module

import pandas as pd

from replication.errors import ReplicationError, quoted
from replication.papers import PAPERS
from replication.verdicts import VERDICTS, Obtained, judge, published

NUMBERS, CLAIMS = "printed numbers", "worded claims"
log = logging.getLogger(__name__)


def _plain(value: object, kind: str) -> float | bool | str | None:
    if value is None:
        return None
    if isinstance(value, pd.Timestamp):
        return value.date().isoformat()
    return bool(value) if kind == "claim" else float(value)  # type: ignore[arg-type]


def score(paper: str, obtained: Mapping[str, Obtained]) -> pd.DataFrame:
    """Judge each of a paper's rows. Every published row needs a result, and every result a row."""
    table = published(paper)
    if unmatched := set(table.index) ^ set(obtained):
        raise ReplicationError(f"{paper}: published rows and results do not pair up: {sorted(unmatched)}.")
    rows = []
    for key, row in zip(table.index, table.itertuples(), strict=True):
        ours = obtained[key]
        verdict = judge(row.published, row.kind, ours)
        notes = (ours.contradiction, ours.note, "" if verdict in ("exact", "erratum") else ours.cause)
        rows.append(
            {
                "paper": paper,
                "id": key,
                "exhibit": row.exhibit,
                "quantity": row.quantity,
                "published": row.published,
                "obtained": _plain(ours.value, row.kind),
                "verdict": verdict,
                "note": " ".join(filter(None, notes)),
                "kind": row.kind,
            }
        )
    return pd.DataFrame(rows, dtype=object)


def check(*papers: str) -> pd.DataFrame:
    """Recompute papers from their sources and score them; all five if none is named.

    Returns:
        A row for each published number or claim, with the columns `paper`, `id`, `exhibit`, `quantity`,
        `published` (as printed), `obtained` (a number, an ISO date, a boolean or None), `verdict`, `note`
        and `kind`: "number", "pvalue" or "date" for what is printed, and "claim" for what is said in words.
    """
    for paper in papers:
        if paper not in PAPERS:
            raise ReplicationError(f"There is no paper {quoted(paper)}. Choose from {', '.join(PAPERS)}.")
    cards = []
    for paper in dict.fromkeys(papers or PAPERS):
        log.info("Recomputing %s", paper)
        cards.append(score(paper, import_module(f"replication.papers.{paper}").obtain()))
    return pd.concat(cards, ignore_index=True)


def tally(card: pd.DataFrame) -> pd.DataFrame:
    """How many rows of each paper have each verdict."""
    table = pd.crosstab(card.paper, card.verdict).reindex(card.paper.unique(), columns=VERDICTS, fill_value=0)
    return table.rename_axis(index=None, columns=None)


def by_kind(card: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The printed numbers and dates, and apart from them the worded claims, whose reading is ours."""
    worded = card.published == "true"  # and not `kind`, which a scorecard saved by an earlier release lacks
    return {NUMBERS: card[~worded], CLAIMS: card[worded]}


def tally_text(card: pd.DataFrame) -> str:
    """Such as "14 printed numbers (12 exact, 2 close) and 1 worded claim (1 differs)"."""
    parts = []
    for name, rows in by_kind(card).items():
        if len(rows):
            counts = ", ".join(f"{n} {verdict}" for verdict, n in tally(rows).sum().items() if n)
            parts.append(f"{len(rows)} {name if len(rows) > 1 else name[:-1]} ({counts})")
    return " and ".join(parts)


def side_by_side(published: str, obtained: float | bool | str | None) -> tuple[str, str]:
    """The two values for a reader. Ours gets a digit more than was printed, and at least three."""
    if published == "true":
        return "claimed", {True: "holds", False: "does not hold", None: "–"}[obtained]  # type: ignore[index]
    if obtained is None or isinstance(obtained, str):
        return published, obtained or "–"
    if "e" in published or 0 < abs(obtained) < 1e-5:
        return published, f"{obtained:.4e}"
    decimals = len(published.partition(".")[2])
    if not decimals and (obtained == round(obtained) or abs(obtained) >= 1000):
        return published, f"{obtained:.0f}"
    return published, f"{obtained:.{max(decimals + 1, 3 - len(str(int(abs(obtained))).lstrip('0')))}f}"


def as_text(card: pd.DataFrame) -> str:
    """The scorecard for a terminal, with a note under each row that is neither exact nor close."""
    lines = []
    for paper, rows in card.groupby("paper", sort=False):
        lines += [str(paper), f"  {'Exhibit':<9} {'Verdict':<12} {'Published':>13} {'Ours':>13}  Quantity"]
        for row in rows.itertuples():
            theirs, ours = side_by_side(row.published, row.obtained)
            lines.append(f"  {row.exhibit:<9} {row.verdict:<12} {theirs:>13} {ours:>13}  {row.quantity}")
            if row.verdict not in ("exact", "close"):
                lines.append(textwrap.indent(textwrap.fill(row.note, 90), " " * 12))
        lines += [f"  {tally_text(rows)}", ""]
    return "\n".join(lines).rstrip()
