"""Results and summaries as JSON values. Reading them back runs no code, unlike a pickle.

Whatever JSON lacks becomes an object with one key that starts with "$". Stored files name the
dataclasses and fields they hold, so those names are part of the formats.
"""

import dataclasses
import math
import sys
from typing import Any

import numpy as np


def to_plain(value: Any, blob: bytearray | None = None) -> Any:
    """Array data is appended to ``blob`` if there is one, and otherwise written as numbers."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {"$float": str(value)}
    if isinstance(value, bytes):
        return {"$bytes": value.hex()}
    if isinstance(value, list):
        return [to_plain(item, blob) for item in value]
    if isinstance(value, tuple):
        return {"$tuple": to_plain(list(value), blob)}
    if isinstance(value, dict):
        if all(isinstance(key, str) and key[:1] != "$" for key in value):
            return {key: to_plain(item, blob) for key, item in value.items()}
        return {"$dict": to_plain([list(pair) for pair in value.items()], blob)}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufU":
        return {"$array": _array_to_plain(value, blob)}
    kind = type(value)
    if dataclasses.is_dataclass(kind) and kind.__module__.partition(".")[0] == "stocsim":
        fields = {item.name: getattr(value, item.name) for item in dataclasses.fields(kind)}
        state = value.__getstate__() if hasattr(kind, "__setstate__") else fields
        return {"$object": [kind.__module__, kind.__qualname__, to_plain(state, blob)]}
    raise TypeError(f"cannot store {value!r:.100}: only numbers, strings, arrays and containers")


def _array_to_plain(array: np.ndarray, blob: bytearray | None) -> dict[str, Any]:
    dtype = array.dtype.newbyteorder("<")
    header: dict[str, Any] = {"dtype": dtype.str, "shape": list(array.shape)}
    if blob is None:
        return header | {"values": to_plain(array.ravel().tolist())}
    # The memory order is kept, since it decides the order in which NumPy adds.
    header |= {"order": "F" if np.isfortran(array) else "C", "offset": len(blob)}
    blob += array.astype(dtype, copy=False).tobytes(header["order"])
    return header


def from_plain(plain: Any, blob: bytes = b"") -> Any:
    """The inverse of `to_plain`. Damaged input raises ValueError."""
    try:
        return _restore(plain, blob)
    except (
        TypeError,
        KeyError,
        IndexError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        raise ValueError(f"the stored data is malformed: {error!r}") from None


def _restore(plain: Any, blob: bytes) -> Any:
    match plain:
        case list():
            return [_restore(item, blob) for item in plain]
        case {"$float": text}:
            return float(text)
        case {"$bytes": text}:
            return bytes.fromhex(text)
        case {"$tuple": items}:
            return tuple(_restore(items, blob))
        case {"$dict": pairs}:
            return dict(_restore(pairs, blob))
        case {"$array": header}:
            return _restore_array(header, blob)
        case {"$object": [module, name, state]}:
            return _restore_object(module, name, _restore(state, blob))
        case dict():
            return {key: _restore(item, blob) for key, item in plain.items()}
    return plain


def _restore_array(header: dict[str, Any], blob: bytes) -> np.ndarray:
    dtype, shape = np.dtype(header["dtype"]), header["shape"]
    if dtype.kind not in "biufU":
        raise TypeError(f"arrays of {dtype} are not stored")
    if "values" in header:
        array = np.array(_restore(header["values"], blob), dtype).reshape(shape)
    else:
        flat = np.frombuffer(blob, dtype, math.prod(shape), header["offset"])
        array = flat.reshape(shape, order=header["order"])
    return array.astype(dtype.newbyteorder("="))


def _restore_object(module: str, name: str, state: dict[str, Any]) -> Any:
    home = sys.modules.get(module) if module.partition(".")[0] == "stocsim" else None
    kind: Any = getattr(home, name, None)
    if not (isinstance(kind, type) and dataclasses.is_dataclass(kind)):
        raise TypeError(f"{module}.{name} is not a result of stocsim")
    restored = object.__new__(kind)
    if hasattr(restored, "__setstate__"):
        restored.__setstate__(state)
    else:
        vars(restored).update({item.name: state[item.name] for item in dataclasses.fields(kind)})
    return restored
