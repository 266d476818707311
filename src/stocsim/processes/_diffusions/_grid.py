"""`GridDynamics`: a diffusion on one grid of times."""

import copy
import math
from typing import ClassVar, Self

from stocsim._typing import Floats
from stocsim.processes._dynamics import Dynamics


class GridDynamics(Dynamics):
    """Twins of it step the same process on other grids.

    Attributes
    ----------
    has_exact_steps
        Whether the states at the grid times have the law of the continuous process.
    has_exact_crossings
        Whether the grid has been fitted to a corridor so well that crossings have too.
    """

    has_exact_steps: ClassVar[bool] = False
    has_exact_crossings = False
    is_guarded = False
    duration: float | None = None  # of a path, if its stability is watched
    first_state: Floats  # of a guarded twin

    def guarded(self, starts: Floats, duration: float, *, are_all: bool = True) -> Self:
        """A twin for estimates of the continuous process, from paths that last about so long.

        Its steppers stop as "unstable" if the step is far too long, and do not take a score to be
        linear. ``are_all`` says that there are no other starts.
        """
        twin = copy.copy(self)
        twin.is_guarded, twin.first_state, twin.duration = True, starts[0], duration
        return twin

    def for_refinement(self) -> Self:
        """A guarded twin may step in whatever way best serves the continuous process."""
        return self

    def order(self) -> int:
        """The power of the step that the bias of an estimate should have, once guarded."""
        return 2

    def is_unstable_at_start(self) -> bool:
        """Whether the first step of a guarded twin already shows that."""
        return False

    def longest_step(self, corridor: tuple[float, float, float] | None) -> float:
        return self.step_time

    def with_step(self, dt: float) -> Self:
        twin = copy.copy(self)
        twin.step_time = dt
        return twin

    def fitted(
        self, horizon: float, corridor: tuple[float, float, float] | None
    ) -> tuple["GridDynamics", float]:
        dt = self.longest_step(corridor)
        if not 0 < horizon < math.inf:
            return self.with_step(dt), horizon
        steps = math.ceil(horizon / dt * (1 - 1e-12))
        return self.with_step(horizon / steps), steps
