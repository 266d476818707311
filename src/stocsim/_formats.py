"""The version check that everything users can store goes through."""

from collections.abc import Mapping
from typing import Any, ClassVar


def check_format(stored: Any, what: str, newest: int) -> int:
    """Return the ``"format"`` entry of a stored mapping, if this release can read it."""
    version = stored.get("format") if isinstance(stored, Mapping) else None
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"not a valid {what}: it has no format version")
    if version > newest:
        raise ValueError(
            f"this {what} has format {version}, and this stocsim reads formats up to {newest}; "
            "upgrade stocsim"
        )
    return version


class Stored:
    """Base of frozen dataclasses that pickle as their fields and a format version."""

    _format_version: ClassVar[int] = 1

    def __getstate__(self) -> dict[str, Any]:
        return {"format": self._format_version, **vars(self)}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        check_format(stored, type(self).__name__, self._format_version)
        vars(self).update({name: value for name, value in stored.items() if name != "format"})
