"""The version check that everything users can store goes through."""

from collections.abc import Mapping
from typing import Any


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
