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
    columns = _columns(rows)
    with (
        replacing(path) as scratch,
        scratch.open("w", newline="", encoding="utf-8", errors="replace") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)


def _cell(value: Any) -> str:
    if isinstance(value, str):  # a spreadsheet would run it as a formula
        return (
            f"'{value}"
            if value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r")
            else value
        )
    return _number(value, 6)


def _number(value: Any, digits: int) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def _columns(rows: Iterable[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def table(rows: Sequence[Row], headings: Mapping[str, str]) -> str:
    """A row's message goes on a line of its own below it, however long it is."""

    def cell(value: Any) -> str:
        if isinstance(value, str):
            return f'<td class="{"long" * (len(value) > 24)}">{html.escape(value)}</td>'
        return f'<td class="number">{html.escape(_number(value, 4))}</td>'

    def lines(row: Row) -> str:
        start = '<tr class="failed">' if row.get("status") == "failed" else "<tr>"
        found = f"{start}{''.join(cell(row.get(name)) for name in columns)}</tr>\n"
        if message := html.escape(row.get("message") or ""):
            found += f'{start}<td class="message" colspan="{len(columns)}">{message}</td></tr>\n'
        return found

    columns = [
        name
        for name in _columns(rows)
        if name != "message" and any(row.get(name) not in (None, "") for row in rows)
    ]
    head = "".join(f"<th>{html.escape(headings.get(name, name))}</th>" for name in columns)
    return (
        f"<table><thead><tr>{head}</tr></thead><tbody>\n{''.join(map(lines, rows))}</tbody></table>"
    )


def text(tag: str, content: str) -> str:
    return f"<{tag}>{html.escape(content)}</{tag}>"


def picture(data: bytes, kind: str, description: str) -> str:
    return (
        f'<img alt="{html.escape(description)}" '
        f'src="data:image/{kind};base64,{base64.b64encode(data).decode()}">'
    )


def figure(drawn: Figure, description: str) -> str:
    buffer = io.BytesIO()
    drawn.savefig(buffer, format="png", dpi=110)
    return picture(buffer.getvalue(), "png", description)


def write_page(path: Path, title: str, parts: Iterable[str]) -> None:
    head = (
        '<meta charset="utf-8"><meta name="viewport" '
        f'content="width=device-width">{text("title", title)}'
    )
    page = f'<!doctype html>\n<html lang="en"><head>{head}<style>{_STYLE}</style></head><body>\n'
    with replacing(path) as scratch:
        scratch.write_text(
            page + "\n".join([text("h1", title), *parts, "</body></html>\n"]), "utf-8", "replace"
        )
