"""The notebook form of results. All text goes in plain, and is escaped here."""

import html
import itertools
from collections.abc import Iterable, Sequence

MOST_ROWS = 60


def table(
    caption: str,
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    *,
    total: int = 0,
    notes: Iterable[str] = (),
    warnings: Iterable[str] = (),
) -> str:
    """A table whose first column labels the rows. Give ``total`` if there may be many of them."""
    shown = list(itertools.islice(rows, MOST_ROWS))
    notes = [*[f"The first {len(shown)} of {total:,} rows."] * (total > len(shown)), *notes]
    # No colours, so that it suits any theme. The classes keep MathJax off dollar signs.
    parts = ['<div class="stocsim tex2jax_ignore mathjax_ignore">']
    parts.append(f"<p><strong>{html.escape(caption)}</strong></p>")
    if shown:
        parts += ["<table>", f"<thead>{_row('th', header)}</thead>", "<tbody>"]
        parts += [*(_row("td", row) for row in shown), "</tbody>", "</table>"]
    parts += [f"<p>{html.escape(note)}</p>" for note in notes]
    parts += [f"<p><strong>Warning:</strong> {html.escape(text)}</p>" for text in warnings]
    return "\n".join([*parts, "</div>"])


def _row(tag: str, texts: Sequence[str]) -> str:
    cells = (
        f'<{tag} style="text-align: {"right" if j else "left"}">{html.escape(text)}</{tag}>'
        for j, text in enumerate(texts)
    )
    return f"<tr>{''.join(cells)}</tr>"
