"""Notes: what any code within a task may tell the driver, beside the task's summary.

A note is a summary. The runner merges those of the blocks that count, in order, into `Run.notes`.
"""

import copy
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any


@dataclass
class Notebook:
    """That of one block."""

    was_noted: bool
    notes: Any = None


NOTEBOOK: ContextVar[Notebook | None] = ContextVar("notebook", default=None)


def note(summary: Any) -> None:
    """Outside a task, it does nothing."""
    if (book := NOTEBOOK.get()) is not None:
        book.notes = joined(book.notes, summary)


def was_noted() -> bool:
    """Whether the run had notes when this task's phase began."""
    return (book := NOTEBOOK.get()) is not None and book.was_noted


def joined(notes: Any, later: Any) -> Any:
    """Either may be None. It changes ``notes``, and shares nothing with ``later``."""
    if later is None:
        return notes
    if notes is None:
        return copy.deepcopy(later)
    notes.merge(copy.deepcopy(later))
    return notes
