"""Pickling for the results of analyses and tests."""

from typing import Any

from stocsim._formats import check_format

_FORMAT = 1


class Stored:
    """Base of frozen dataclasses that pickle as their fields and a format version."""

    def __getstate__(self) -> dict[str, Any]:
        return {"format": _FORMAT, **vars(self)}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        check_format(stored, type(self).__name__, _FORMAT)
        vars(self).update({name: value for name, value in stored.items() if name != "format"})
