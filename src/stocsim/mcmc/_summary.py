"""The table that ``summary`` returns."""

from collections.abc import Mapping
from typing import Any

from stocsim import _html

_STYLES = {"name": "", "mcse": ".2g", "ess": ".0f", "ess_tail": ".0f", "rhat": ".3f"}


class Summary(dict[str, Any]):
    """Columns by title. It prints with the warnings of its result, and pickles as a plain dict."""

    def __init__(self, columns: Mapping[str, Any], warnings: tuple[str, ...] = ()) -> None:
        super().__init__(columns)
        self._warnings = warnings

    def html(self, caption: str, total: int) -> str:
        header, *rows = zip(*self._cells(), strict=True)
        return _html.table(caption, header, rows, total=total, warnings=self._warnings)

    def _cells(self) -> list[list[str]]:
        return [
            [title, *(format(cell, _STYLES.get(title, ".5g")) for cell in cells)]
            for title, cells in self.items()
        ]

    def _repr_html_(self) -> str:
        return self.html("Summary", len(self["name"]))

    def __repr__(self) -> str:
        padded = [[cell.rjust(max(map(len, cells))) for cell in cells] for cells in self._cells()]
        table = "\n".join("  ".join(row) for row in zip(*padded, strict=True))
        return "\nwarning: ".join([table, *self._warnings])

    def __reduce__(self) -> Any:
        return dict, (dict(self),)
