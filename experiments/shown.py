"""Rows that show as a table in a notebook and at Python's prompt."""

from collections.abc import Mapping, Sequence
from html import escape

MOST_ROWS = 60

Rows = Sequence[Mapping[str, object]]


def cell(value: object) -> str:
    """A value as a table shows it: a number to four figures, and nothing for None."""
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return "" if value is None else str(value)


def as_html(title: str, rows: Rows) -> str:
    """The first rows as an HTML table."""
    head, *body = _cells(rows)
    lines = ["".join(f"<th>{escape(text)}</th>" for text in head)]
    lines += ["".join(f"<td>{escape(text)}</td>" for text in row) for row in body]
    table = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<table><caption>{escape(title + _more(rows))}</caption>{table}</table>"


def as_text(title: str, rows: Rows) -> str:
    """The first rows in columns of plain text."""
    cells = _cells(rows)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
    return "\n".join([title + _more(rows), *lines])


def _cells(rows: Rows) -> list[list[str]]:
    head = list(rows[0]) if rows else []
    return [head, *([cell(row[key]) for key in head] for row in rows[:MOST_ROWS])]


def _more(rows: Rows) -> str:
    return f" (the first {MOST_ROWS} of {len(rows):,} rows)" if len(rows) > MOST_ROWS else ""
