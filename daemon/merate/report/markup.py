"""HTML in which every text is escaped unless it is marked as markup."""

import html
import re
from collections.abc import Iterable, Sequence


class Markup(str):
    """Text that is HTML already."""


def join(*parts: str) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else html.escape(part) for part in parts))


def tag(name: str, *children: str, css: str = "", **attributes: str) -> Markup:
    pairs = {"class": css, **attributes}.items()
    written = "".join(f' {key}="{html.escape(value)}"' for key, value in pairs if value)
    return Markup(f"<{name}{written}>{join(*children)}</{name}>")


def prose(text: str) -> Markup:
    """With what stands between backticks set as code."""
    parts = re.split(r"`([^`]*)`", text)
    return join(*(tag("code", part) if at % 2 else part for at, part in enumerate(parts)))


def table(
    headers: Sequence[str], rows: Iterable[Sequence[str]], *, left: Sequence[int] = (0,), css: str = ""
) -> Markup:
    """Each row is headed by its first cell. Columns are right-aligned, but for those in `left`."""

    def row(cells: Sequence[str], scope: str) -> Markup:
        return tag(
            "tr",
            *(
                tag("th", cell, css="left" * (at in left), scope=scope)
                if scope == "col" or at == 0
                else tag("td", cell, css="left" * (at in left))
                for at, cell in enumerate(cells)
            ),
        )

    body = tag("tbody", *(row(cells, "row") for cells in rows))
    return tag("div", tag("table", tag("thead", row(headers, "col")), body, css=css), css="scroll")
