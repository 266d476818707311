"""`Generator` and `default_rng`."""

import copy
import copyreg
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from stocsim import engines
from stocsim._core.engines.stream import Stream
from stocsim._core.variates.arrangements import ArrangementMethods
from stocsim._core.variates.basic import BasicMethods
from stocsim._core.variates.discrete import DiscreteMethods
from stocsim._core.variates.gamma import GammaMethods
from stocsim._core.variates.multinormal import MultinormalMethods
from stocsim._core.variates.transforms import TransformMethods
from stocsim._core.variates.uncommon import UncommonMethods
from stocsim._core.variates.urns import UrnMethods
from stocsim._formats import check_format
from stocsim._typing import RngLike
from stocsim.engines import Xoshiro256x16

__all__ = ["Generator", "default_rng"]

_PICKLE_FORMAT = 1


class Generator(
    BasicMethods,
    TransformMethods,
    GammaMethods,
    DiscreteMethods,
    MultinormalMethods,
    UncommonMethods,
    UrnMethods,
    ArrangementMethods,
):
    """A `numpy.random.Generator` whose methods work on whole blocks.

    It has NumPy's methods and signatures, so it goes wherever a NumPy Generator does. A seed
    gives the same variates on every instruction set. Threads may share one: each call takes an
    unbroken run of the engine's stream, and large calls release the GIL.

    Parameters
    ----------
    bit_generator : numpy.random.BitGenerator
        Any engine. stocsim's own deliver their words in bulk, and are faster here.

    Notes
    -----
    The laws are NumPy's, but most algorithms are not, so the same engine gives other variates.
    NaN parameters are refused. The rejection samplers and the discrete laws draw a block at a
    time: two calls of size n do not give the values of one call of size 2n.

    Examples
    --------
    >>> import stocsim as ss
    >>> rng = ss.default_rng(42)
    >>> rng.gamma([0.5, 2.5], size=(1000, 2)).shape
    (1000, 2)
    """

    __module__ = "stocsim"

    def __init__(self, bit_generator: np.random.BitGenerator) -> None:
        if not isinstance(bit_generator, np.random.BitGenerator):
            raise TypeError(
                f"bit_generator must be a BitGenerator instance, got {bit_generator!r}; "
                "to start from a seed, use default_rng(seed)"
            )
        super().__init__(bit_generator)
        self._stream = Stream(bit_generator)

    def __reduce__(self) -> Any:
        return copyreg.__newobj__, (type(self),), self.__getstate__()  # type: ignore[attr-defined]

    def __getstate__(self) -> Any:
        return {
            "format": _PICKLE_FORMAT,
            "bit_generator": self.bit_generator,
            "attributes": {name: value for name, value in vars(self).items() if name != "_stream"},
        }

    def __setstate__(self, stored: Any) -> None:
        check_format(stored, "Generator pickle", _PICKLE_FORMAT)
        Generator.__init__(self, stored["bit_generator"])
        vars(self).update(stored["attributes"])

    def __copy__(self) -> Self:
        """A generator at the same position, which does not share the engine."""
        twin = type(self).__new__(type(self))
        engine = copy.deepcopy(self.bit_generator)
        twin.__setstate__(self.__getstate__() | {"bit_generator": engine})
        return twin


def default_rng(seed: RngLike = None) -> Generator:
    """Make a `Generator`.

    Parameters
    ----------
    seed : None, int, array of ints, SeedSequence, BitGenerator, Generator or RandomState
        A seed starts the default engine, `stocsim.engines.Xoshiro256x16`; None takes entropy
        from the system. A stocsim Generator is returned as it is. The engine of any other
        argument is shared, not copied. An engine's ``state`` dict, such as the ``seed`` of an
        `Estimate`, gives a new engine at that position.
    """
    return as_generator(seed, "seed")


def as_generator(seed: RngLike, name: str = "rng") -> Generator:
    """`default_rng`, with the argument's name in its errors."""
    if isinstance(seed, Generator):
        return seed
    if isinstance(seed, np.random.Generator):
        return Generator(seed.bit_generator)
    if isinstance(seed, np.random.RandomState):
        return Generator(seed._bit_generator)
    if isinstance(seed, np.random.BitGenerator):
        return Generator(seed)
    if isinstance(seed, Mapping):
        return Generator(_engine_at(seed, name))
    try:
        return Generator(Xoshiro256x16(seed))
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"{name} must be None, a non-negative integer or a sequence of them, a SeedSequence, "
            f"a BitGenerator or a Generator, got {seed!r}"
        ) from None


def _engine_at(state: Mapping[str, Any], name: str) -> np.random.BitGenerator:
    """The engine whose ``state`` this is. Only stocsim's states carry a format."""
    ours = "format" in state
    kind = getattr(engines if ours else np.random, str(state.get("bit_generator")), None)
    if not (isinstance(kind, type) and issubclass(kind, np.random.BitGenerator)):
        raise ValueError(
            f"{name} is not the state of an engine of stocsim or NumPy: {state!r:.200}"
        )
    if not ours:
        engine = kind(0)
        engine.state = state
        engine = kind(engine.random_raw(8))  # so that different states spawn different children
        engine.state = state
        return engine
    blank: Any = kind.__new__(kind)
    blank.__setstate__({"format": 1, "state": state, "seed_seq": None, "attributes": {}})
    return blank
