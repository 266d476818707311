"""Optional dependencies, imported on first use."""

import importlib
from typing import Any


def require(module: str, extra: str, feature: str) -> Any:
    """Import a module, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{feature} needs {module.partition('.')[0]}, which comes with the extra "
            f"stocsim[{extra}]"
        ) from error
