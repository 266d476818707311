"""`execute`: a driver's way into the runner."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

from stocsim import _checks
from stocsim._core.replay import as_released
from stocsim.runtime._checkpoints._contract import Resumption
from stocsim.runtime._checkpoints._journal import Journal, StartAgain, Unproven
from stocsim.runtime._options import RunOptions
from stocsim.runtime._runner import Run
from stocsim.runtime._stopping import TooLittleWork

R = TypeVar("R")


def execute(
    driver: Callable[[Run], R],
    options: RunOptions,
    resumption: Resumption,
    *,
    cap: int,
    planned: int | None = None,
) -> R:
    """Call ``driver(run)``, and again if the checkpoint turns out to be another algorithm's.

    So the driver keeps no state outside its call, and takes its cap from the run.
    """
    journal = None if options.checkpoint is None else Journal(options.checkpoint, resumption)
    with Run(options, cap, planned, journal, resumption.in_sequence) as run:
        while True:
            try:
                return driver(run)
            except StartAgain:
                pass
            except Unproven as doubt:
                assert journal is not None
                _prove(driver, run, journal, str(doubt))
            run.start_again(cap)


def _prove(driver: Callable[[Run], Any], run: Run, journal: Journal, cause: str) -> None:
    """Only a replay shows what problem a file of format 1 holds. The cap, which shapes some
    tasks, was not stored; if it stopped the run, it lies at or just above the work done."""
    work, journal.is_proving = journal.stored_work, True
    for cap in (work, work + work // 256, work + work // 32):
        if not journal.is_trusted:
            run.start_again(cap)
            with as_released(), contextlib.suppress(StartAgain, Unproven, TooLittleWork):
                driver(run)
    journal.is_proving = False
    if not journal.is_trusted:
        if not journal.resumption.redrawn:
            raise journal.refusal(cause)
        journal.is_trusted = journal.contents.unchecked = True


def resumed_note(resumed: dict[str, Any]) -> str:
    """`Run.resumed` in words."""
    return (
        f"it goes on from a checkpoint made with {resumed['cause']} (n={resumed['n']:_}), so the "
        "seed alone does not repeat it"
    )


def warn_if_resumed(run: Run) -> None:
    """For results that have no ``details`` in which to say so."""
    if run.resumed:
        message = f"the result is valid, but {resumed_note(run.resumed)}"
        _checks.warn(message, RuntimeWarning)
