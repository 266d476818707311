"""`ProcessMethod`: the contract between a method for first-passage problems and its driver."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from stocsim._identity import Description
from stocsim.rare._method import Method
from stocsim.rare._scheme import Scheme
from stocsim.rare._splitting._problem import HittingProblem
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import Goal


@dataclass(frozen=True, eq=False)
class ProcessMethod(Method, ABC):
    """A method sees the process only through ``problem.dynamics``."""

    @abstractmethod
    def _prepare(self, problem: HittingProblem, run: Run, goal: Goal) -> Scheme:
        """Run any pilots, as phases of ``run``, and freeze what they learn.

        The driver draws the scheme's replicates. Raise `GaveUp` if there can be none.
        """

    @property
    def _takes_any_score(self) -> bool:
        """False if it has no use for a score, or has settings in the units of the user's."""
        return not isinstance(getattr(self, "levels", None), np.ndarray)

    def _describe(self) -> Description:
        """What the user has supplied that would bias the estimate if it were wrong."""
        return {}


def prepare(method: ProcessMethod, problem: HittingProblem, run: Run, goal: Goal) -> Scheme:
    return method._prepare(problem, run, goal)
