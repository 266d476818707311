"""Names: of starts, of the arguments of functions of a state, and of coordinates in results."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from stocsim import _checks
from stocsim._typing import Floats
from stocsim.distributions._as_law import as_part
from stocsim.distributions._base import BaseLaw
from stocsim.distributions._constructions._rejection import target_parts
from stocsim.distributions._independent import Constant, Product, leaves
from stocsim.distributions._named import Inputs, check_keys
from stocsim.mcmc._kernels._base import Part
from stocsim.mcmc._kernels._bounds import limits_of
from stocsim.mcmc._posterior import LogPosterior
from stocsim.runtime._named import on_points, takes_names


def named_starts(x0: Mapping[str, Any]) -> tuple[Floats | BaseLaw, Inputs]:
    """A number is where every chain starts, and is sampled like any other coordinate."""
    names = check_keys(x0, "x0")
    law = Product([as_part(x0[key], f"x0[{key!r}]") for key in names], "x0")
    fixed = [part.value for part in leaves(law) if isinstance(part, Constant)]
    if fixed:
        _checks.real_array(fixed, "x0")
    starts = np.array(fixed) if len(fixed) == law.shape[0] else law
    return starts, Inputs.of(names, law.parts)


def of_state(function: Any, inputs: Inputs | None, name: str, *, gives_point: bool = False) -> Any:
    """A function of whole states stays one, unless it has the names as its parameters."""
    if inputs and takes_names(function, inputs):
        return on_points(function, inputs, name, gives_point=gives_point)
    return function


def on_states(
    parts: Iterable[Part], dim: int, inputs: Inputs | None, names: Sequence[str] | None
) -> list[Part]:
    """Copies of the updates for one run, as `Update` says. Those that share a density still do."""
    densities: dict[int, Any] = {}
    found = []
    for part in parts:
        update = copy.copy(part.update)
        if (density := update._log_density) is not None:
            if id(density) not in densities:
                function, prior = target_parts(density)
                densities[id(density)] = (
                    of_state(function, inputs, "log_density")
                    if prior is None
                    else LogPosterior(function, prior, dim, names)
                )
            update._log_density = densities[id(density)]
        if update._gradient is not None:
            update._gradient = of_state(update._gradient, inputs, "gradient", gives_point=True)
        update._limits = limits_of(update._bounds, part.block, dim, names)
        found.append(Part(update, part.block))
    return found


def labels_for(names: Sequence[str] | None, dim: int) -> list[str]:
    return list(names or (f"x[{j}]" for j in range(dim)))


def columns_of(name: Any, labels: Sequence[str]) -> int | list[int]:
    """The coordinate of this label, or those of the vector of this name."""
    if not isinstance(name, str):
        raise TypeError(f"give the name of a coordinate, or index draws; got {name!r}")
    if name in labels:
        return labels.index(name)
    if found := [j for j, label in enumerate(labels) if label.startswith(f"{name}[")]:
        return found
    raise KeyError(f"{name!r} is not among {list(labels)!r:.200}")


def check_names(names: Any, dim: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    listed = (
        tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)
    )
    if not all(isinstance(name, str) for name in listed):
        raise TypeError(f"names must be a list of strings, got {names!r}")
    if not dim == len(listed) == len(set(listed)):
        raise ValueError(f"names must be {dim} different string(s), got {names!r}")
    return tuple(map(str, listed))
