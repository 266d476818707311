"""The arguments of `expectation` under a law with names or constants, as those of a plain law."""

import copy
from collections.abc import Mapping
from typing import Any

from stocsim.distributions._constructions._rejection import Posterior, target_parts
from stocsim.distributions._independent import Constant, leaves
from stocsim.distributions._named import Inputs, in_place_of, random_part
from stocsim.estimators._designs._choices import Antithetic, Strata
from stocsim.estimators._expectation._integrand import Target
from stocsim.runtime._named import on_points


def without_names(
    f: Any, law: Any, proposal: Any, control: Any, design: Any
) -> tuple[Any, Any, Any, Any, Any]:
    if isinstance(law, Posterior) and proposal is not None:
        law = Target(*target_parts(law))
    target = law if isinstance(law, Target) else None
    given: Any
    given, name = (target.prior, "prior") if target else (law, "law")
    is_proposed = proposal is not None and not isinstance(proposal, str)
    source = given
    if given is None and target:
        if not is_proposed:
            return f, law, proposal, control, design
        given = source = proposal
        drawn, (proposal, inputs) = None, random_part(proposal, name := "proposal")
    else:
        drawn, inputs = random_part(given, name)
        if is_proposed and (inputs or isinstance(proposal, Mapping)):
            are_dicts = isinstance(given, Mapping) and isinstance(proposal, Mapping)
            source = {**given, **proposal} if are_dicts else None
            proposal = in_place_of(proposal, "proposal", given, name)
            if any(isinstance(part, Constant) for part in leaves(proposal)):
                raise ValueError(f"proposal has a constant where {name} is random")
    law = Target(on_points(target.log_density, inputs, "log_density"), drawn) if target else drawn
    if isinstance(design, Antithetic):
        design = copy.copy(design)
        design.mirror = on_points(design.mirror, inputs, "mirror", gives_point=True)
    elif isinstance(design, Strata):
        design = _strata(design, inputs, given, name, source)
    return on_points(f, inputs, "f"), law, proposal, _controls(control, inputs), design


def _strata(design: Strata, inputs: Inputs | None, given: Any, name: str, source: Any) -> Strata:
    """A name that a stratum leaves out keeps its law in ``source``, which points are drawn from."""
    if inputs is None and not any(isinstance(law, Mapping) for law in design.laws):
        return design
    laws = [
        in_place_of(law, f"laws[{i}]", source or given, name, is_whole=source is None)
        for i, law in enumerate(design.laws)
    ]
    return Strata(design.probabilities, laws, design.allocation)


def _controls(control: Any, inputs: Inputs | None, name: str = "control") -> Any:
    """What is not a control is passed on, to be refused where controls are read."""
    if inputs is None or not isinstance(control, list | tuple) or not control:
        return control
    if callable(control[0]):
        return (on_points(control[0], inputs, name), *control[1:])
    return [_controls(entry, inputs, f"{name}[{i}]") for i, entry in enumerate(control)]
