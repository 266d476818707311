"""Lets SciPy spawn from an engine that has parameters.

Its QMC engines make their own Generator as ``type(engine)(engine._seed_seq.spawn(1)[0])``, so the
child seed has to bring the parameters with it.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numpy.random import SeedSequence

Init = TypeVar("Init", bound=Callable[..., None])


class Lineage(SeedSequence):
    """A view of a seed sequence that remembers its engine, and whose children do."""

    def __init__(self, seeds: SeedSequence, engine: Any) -> None:
        super().__init__(**seeds.state)
        self.seeds, self.engine = seeds, engine

    def spawn(self, n_children: int) -> list[Any]:
        return [Lineage(child, self.engine) for child in self.seeds.spawn(n_children)]

    def __reduce__(self) -> Any:
        return self.seeds.__reduce__()


def inherits_parameters(init: Init) -> Init:
    """Given only a `Lineage`, the constructor makes what that engine's ``spawn`` would."""

    @functools.wraps(init)
    def start(self: Any, *args: Any, **kwargs: Any) -> None:
        if len(args) == 1 and not kwargs and isinstance(args[0], Lineage):
            vars(self).update(vars(args[0].engine))
            self._start(args[0].engine._rule, args[0].seeds)
        else:
            init(self, *args, **kwargs)

    return cast(Init, start)
