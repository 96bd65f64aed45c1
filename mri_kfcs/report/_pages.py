"""CSV files and self-contained HTML pages. Whatever text goes in stays text."""

import base64
import csv
import html
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from mri_kfcs.io import replacing

Row = Mapping[str, Any]
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2128; margin: 2rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .5rem; text-align: left }
td { border-top: 1px solid #d5d9e0; white-space: nowrap } td.number { text-align: right }
td.long, td.message { white-space: normal; overflow-wrap: anywhere; min-width: 8rem }
td.message { border-top: 0; padding: 0 .5rem .4rem 1.5rem; max-width: 0; font-size: 90% }
tr.failed { background: #fde7e5; color: #9c1a0f; font-weight: 600 }
tr.failed td.message { font-weight: 400 } h1 { overflow-wrap: anywhere }
img, p { max-width: min(100%, 72rem) } h2 { margin-top: 2rem }
"""


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    """Write `rows` as a CSV file, with a column for every key that any row has."""
    columns = _column_names(rows)
    with (
        replacing(path) as scratch,
        scratch.open("w", newline="", encoding="utf-8", errors="replace") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows([_csv_cell(row.get(name)) for name in columns] for row in rows)


def _csv_cell(value: Any) -> str:
    """Format a value for a CSV file, quoting text that a spreadsheet would run as a formula."""
    if not isinstance(value, str):
        return _format_number(value, ".6g")
    is_formula = value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r")
    return f"'{value}" if is_formula else value


def _format_number(value: Any, style: str) -> str:
    """Format a float in this `style` of Python's; None and NaN become empty."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return format(value, style) if isinstance(value, float) else str(value)


def _column_names(rows: Iterable[Row]) -> list[str]:
    """List the keys of all the rows, in the order in which they first appear."""
    return list(dict.fromkeys(name for row in rows for name in row))


def table(rows: Sequence[Row], headings: Mapping[str, str]) -> str:
    """Return `rows` as an HTML table without its empty columns. `headings` renames the others."""
    columns = [
        name
        for name in _column_names(rows)
        if name != "message" and any(row.get(name) not in (None, "") for row in rows)
    ]
    head = "".join(text("th", headings.get(name, name)) for name in columns)
    decimals = {name: _decimals([row.get(name) for row in rows]) for name in columns}
    body = "".join(_html_row(row, decimals) for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table>"


def _decimals(column: Sequence[Any]) -> int:
    """Choose the decimal places of a column: three figures of its largest value, and 3 at most."""
    sizes = [abs(value) for value in column if isinstance(value, float) and math.isfinite(value)]
    return max(2 - math.floor(math.log10(max([0.1, *sizes]))), 0)


def _html_row(row: Row, columns: Mapping[str, int]) -> str:
    """Return a row of an HTML table, and below it another for its message, if it has one.

    `columns` gives the decimal places of each.
    """
    start = '<tr class="failed">' if row.get("status") == "failed" else "<tr>"
    cells = "".join(_html_cell(row.get(name), places) for name, places in columns.items())
    markup = f"{start}{cells}</tr>\n"
    if message := html.escape(row.get("message") or ""):
        markup += f'{start}<td class="message" colspan="{len(columns)}">{message}</td></tr>\n'
    return markup


def _html_cell(value: Any, decimals: int) -> str:
    """Return a cell of an HTML table: a number aligned right, or text that wraps if it is long."""
    if isinstance(value, str):
        style = "long" if len(value) > 24 else ""
        return f'<td class="{style}">{html.escape(value)}</td>'
    style = f"z.{decimals}f"  # with no minus sign on a zero
    return f'<td class="number">{html.escape(_format_number(value, style))}</td>'


def text(tag: str, content: str) -> str:
    """Return an HTML element `tag` that holds `content` as escaped text."""
    return f"<{tag}>{html.escape(content)}</{tag}>"


def embed_image(data: bytes, kind: str, description: str) -> str:
    """Return an HTML image that holds `data`, a file of this `kind` such as "png", inline."""
    return (
        f'<img alt="{html.escape(description)}" '
        f'src="data:image/{kind};base64,{base64.b64encode(data).decode()}">'
    )


def embed_figure(figure: Figure, description: str) -> str:
    """Render a matplotlib figure as an inline HTML image."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return embed_image(buffer.getvalue(), "png", description)


def write_page(path: Path, title: str, parts: Iterable[str]) -> None:
    """Write a self-contained HTML page: the `title`, and then the `parts`, which are markup."""
    head = (
        '<meta charset="utf-8"><meta name="viewport" '
        f'content="width=device-width">{text("title", title)}'
    )
    page = f'<!doctype html>\n<html lang="en"><head>{head}<style>{_STYLE}</style></head><body>\n'
    with replacing(path) as scratch:
        scratch.write_text(
            page + "\n".join([text("h1", title), *parts, "</body></html>\n"]), "utf-8", "replace"
        )
