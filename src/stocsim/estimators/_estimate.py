"""`Estimate`, the result of every estimator."""

import dataclasses
import json
import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from stocsim import _checks, _html
from stocsim._formats import check_format
from stocsim._plain import from_plain, to_plain
from stocsim._version import __version__
from stocsim.estimators._interval import ErrorShape
from stocsim.runtime._execute import resumed_note
from stocsim.runtime._progress import brief

_FORMAT = 1
_SHOWN = 6  # outputs that a repr lists


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate:
    """A simulated value with its error.

    Attributes
    ----------
    value, stderr : float or ndarray
        The estimate and its standard error; arrays of shape ``(k,)`` for vector outputs.
        If ``value`` is complex, so are ``stderr`` and the limits of `interval`, whose parts are
        the figures for its real and its imaginary part.
    n : int
        The work spent: points given to the model, or process steps, pilot runs included.
    method : str
        The method that was used.
    confidence : float
        The level that the tolerance referred to, and the default of `interval`.
    converged : bool
        False if the run stopped short of the ``n`` or tolerance asked for.
    warnings : tuple of str
        The message of each `ReliabilityWarning` that the run raised.
    details : dict
        Figures particular to the method. "resumed" is there if the run went on from a checkpoint
        of another algorithm or other block sizes, so that ``seed`` does not repeat it. "inputs"
        has the shape of each input of a law by name. "notes" are remarks that are printed with
        the result, but cast no doubt on it.
    seed : int, dict or None
        Given as ``rng`` to the same call, it repeats the run. It is the integer seed, which is
        drawn for ``rng=None``, or else the engine's state before the run.
    version : str
        Of the stocsim that made it.
    """

    __module__ = "stocsim"

    value: Any
    stderr: Any
    n: int
    method: str
    confidence: float = 0.95
    converged: bool = True
    warnings: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)
    seed: Any = None
    version: str = __version__
    _error_shape: ErrorShape = field(default_factory=ErrorShape)

    def interval(self, confidence: float | None = None) -> tuple[Any, Any]:
        """The confidence interval ``(low, high)``, for each output on its own.

        It allows for few replicates and for their skewness, so it need not be symmetric.
        """
        level = self.confidence if confidence is None else confidence
        low, high = self._error_shape.interval(
            _parts(self.value), _parts(self.stderr), _checks.fraction(level, "confidence")
        )
        if np.iscomplexobj(self.value):
            low, high = (np.asarray(limit).view(complex) for limit in (low, high))
            return (low, high) if np.ndim(self.value) else (low.item(), high.item())
        return (low, high) if np.ndim(self.value) else (float(low), float(high))

    def to_json(self) -> str:
        """The whole result as strict JSON, which `from_json` restores to the bit."""
        return json.dumps(to_plain(self.__getstate__()), allow_nan=False)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Read what `to_json` wrote, in this or an earlier release."""
        estimate = cls.__new__(cls)
        try:
            estimate.__setstate__(from_plain(json.loads(text)))
            kinds: dict[str, Any] = {"method": str, "warnings": tuple | list, "details": dict}
            kinds |= dict.fromkeys(["n", "confidence"], float | int | np.ndarray)
            kinds |= dict.fromkeys(["value", "stderr"], float | int | complex | np.ndarray)
            for name, kind in kinds.items():
                if not isinstance(getattr(estimate, name), kind):
                    raise TypeError(f"its {name} is of another type")
            if np.shape(estimate.value) != np.shape(estimate.stderr):
                raise TypeError("its value and stderr differ in shape")
        except (json.JSONDecodeError, KeyError, TypeError, RecursionError) as error:
            raise ValueError(f"text is not an Estimate in JSON: {error!r:.200}") from None
        return estimate

    def __float__(self) -> float:
        if np.ndim(self.value):
            raise TypeError("only a scalar Estimate converts to float; use its value")
        return float(self.value)

    def __complex__(self) -> complex:
        if np.ndim(self.value):
            raise TypeError("only a scalar Estimate converts to complex; use its value")
        return complex(self.value)

    def __format__(self, spec: str) -> str:
        """With a format such as ``.3f``, the value alone."""
        if not spec:
            return str(self)
        texts = [format(x, spec) for x in np.ravel(self.value).tolist()]
        return f"[{', '.join(texts)}]" if np.ndim(self.value) else texts[0]

    def __repr__(self) -> str:
        low, high = self.interval()
        lines = [
            f"Estimate(value={self._format(self.value)}, stderr={self._format(self.stderr, 2)}, "
            f"{100 * self.confidence:g}% interval=({self._format(low)}, {self._format(high)}), "
            f"n={self.n:_}, method={self.method!r}{'' if self.converged else ', converged=False'})"
        ]
        if "inputs" in self.details:
            lines[0] += f"\n  inputs: {self._input_names}"
        if "resumed" in self.details:
            lines[0] += f"\n  note: {resumed_note(self.details['resumed'])}"
        lines[0] += "".join(f"\n  note: {text}" for text in self.details.get("notes", ()))
        return "\n  warning: ".join([*lines, *self.warnings])

    def _repr_html_(self) -> str:
        columns = [np.ravel(c) for c in (self.value, self.stderr, *self.interval())]

        def row(j: int) -> list[str]:
            value, error, low, high = (column[j] for column in columns)
            texts = [_text(x, error) for x in (value, low, high)]
            cells = [texts[0], f"{error:.2g}", f"({texts[1]}, {texts[2]})"]
            return [str(j), *cells] if np.ndim(self.value) else cells

        header = ["value", "stderr", f"{100 * self.confidence:g}% interval"]
        caption = f"Estimate: {self.method}, n = {self.n:,}"
        caption += "" if self.converged else ", not converged"
        caption += f"; inputs: {self._input_names}" if "inputs" in self.details else ""
        if "resumed" in self.details:
            caption += f"; {resumed_note(self.details['resumed'])}"
        return _html.table(
            caption,
            ["output", *header] if np.ndim(self.value) else header,
            map(row, range(np.size(self.value))),
            total=np.size(self.value),
            notes=self.details.get("notes", ()),
            warnings=self.warnings,
        )

    @property
    def _input_names(self) -> str:
        names = list(self.details["inputs"])
        return ", ".join(names[:12] + ["..."] * (len(names) > 12))

    def _format(self, numbers: Any, digits: int | None = None) -> str:
        """By default, down to the second digit of the standard error."""
        texts = [
            _text(x, error, digits)
            for x, error in zip(np.ravel(numbers)[:_SHOWN], np.ravel(self.stderr), strict=False)
        ]
        texts += ["..."] * (np.size(numbers) > _SHOWN)
        return f"[{', '.join(texts)}]" if np.ndim(numbers) else texts[0]

    def __getstate__(self) -> dict[str, Any]:
        stored = {"format": _FORMAT, **vars(self)}
        stored["error_shape"] = dataclasses.asdict(stored.pop("_error_shape"))
        return stored

    def __setstate__(self, stored: dict[str, Any]) -> None:
        check_format(stored, "Estimate", _FORMAT)
        stored = stored | {"_error_shape": ErrorShape(**stored["error_shape"])}
        vars(self).update({item.name: stored[item.name] for item in dataclasses.fields(self)})


def error_shape(estimate: Estimate) -> ErrorShape:
    return estimate._error_shape


def with_error_shape(estimate: Estimate, shape: ErrorShape, **changes: Any) -> Estimate:
    return dataclasses.replace(estimate, _error_shape=shape, **changes)


@brief.register
def _(estimate: Estimate) -> str:
    return f"{estimate._format(estimate.value)} +- {estimate._format(estimate.stderr, 2)}"


def _parts(numbers: Any) -> Any:
    """The real and imaginary parts in turn, if they are complex."""
    return np.ascontiguousarray(numbers).view(np.float64) if np.iscomplexobj(numbers) else numbers


def _text(x: Any, error: Any, digits: int | None = None) -> str:
    if np.iscomplexobj(x):
        imaginary = _text(x.imag, error.imag, digits)
        return f"{_text(x.real, error.real, digits)}{'+' * (imaginary[0] != '-')}{imaginary}j"
    return f"{x:.{digits or _significant_digits(x, error)}g}"


def _significant_digits(x: float, error: float) -> int:
    if not (0 < abs(x) < math.inf and 0 < error < math.inf):
        return 12
    return min(17, max(2, math.floor(math.log10(abs(x))) - math.floor(math.log10(error)) + 2))
