"""Roles that may fail, and the notes by which tasks report on them."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

import stocsim as ss
from stocsim._core.watch import Watch
from stocsim._plain import tagged
from stocsim.runtime._checkpoints._contract import Resumption
from stocsim.runtime._execute import execute
from stocsim.runtime._models import Model
from stocsim.runtime._notes import note, was_noted
from stocsim.runtime._options import RunOptions
from stocsim.runtime._roles import Role


def solver(x):
    if x[0] > 5:
        raise ArithmeticError("diverged")
    return x[0] + x[1], math.nan if x[1] < 0 else x[1]


FORMS = {
    "batch": lambda: lambda x: np.array([solver(row) for row in x]),
    "pointwise": lambda: ss.pointwise(solver),
    "compiled": lambda: ss.compiled(solver),
}


def bind(function, capacity=3):
    return Model(function, Role("g", ((2,),), may_fail=True)).bind(capacity, Watch())


@pytest.mark.parametrize("form", FORMS)
def test_failed_points_are_nan_and_the_rest_go_on(form):
    g, nan = bind(FORMS[form]()), math.nan
    assert np.isnan(g([[7.0, 1], [8, 1]])).tolist() == [True, True]  # no shape is known yet
    values = g([[6.0, 1], [1, 2], [1, -1], [9, 0], [9, 1], [9, 2], [3, 4]])
    expected = [[nan, nan], [3, 2], [0, nan], *[[nan, nan]] * 3, [7, 4]]
    np.testing.assert_array_equal(values, expected)
    for row in 0, 3, 5:
        assert repr(g.error_at(row)) == "ArithmeticError('diverged')"
    assert "g([1.0, -1.0]) returned [0.0, nan]" in str(g.error_at(2))
    assert g(np.empty((0, 2))).shape == (0, 2)


@pytest.mark.parametrize("wrap", [ss.pointwise, lambda f: lambda x: [f(row) for row in x]])
def test_other_faults_still_raise(wrap):
    def interrupt(x):
        raise KeyboardInterrupt

    points = [[0.0, 1], [1, 1], [2, 1]]
    with pytest.raises(ValueError, match=r"g\(\[1.0, 1.0\]\) returned inf"):
        bind(wrap(lambda x: math.inf if x[0] else math.nan))(points)
    with pytest.raises(TypeError, match="real numbers"):
        bind(wrap(lambda x: "none"))(points)
    with pytest.raises(KeyboardInterrupt):
        bind(wrap(interrupt))(points)


@pytest.mark.parametrize("is_batch", [False, True])
def test_every_call_is_charged_and_a_hopeless_model_ends_early(is_batch):
    def function(x):
        given.append(len(np.atleast_2d(x)))
        if np.any(x[..., 0] > limit):
            raise ArithmeticError(np.max(x[..., 0]))
        return x[..., 1]

    points, watch, given, limit = np.c_[np.arange(64.0), np.ones(64)], Watch(), [], 62
    model = Model(
        function if is_batch else ss.pointwise(function), Role("g", ((2,),), may_fail=True)
    )
    g = model.bind(64, watch)
    watch.spend(64)
    assert np.nansum(g(points)) == 63
    assert sum(given) <= watch.work <= 128  # a square batch is cut in two, and may end early
    given, limit, g.most_failures = [], 1, 3
    with pytest.raises(ArithmeticError, match=r"^2\.0$"):
        g(points)
    assert len(given) < 20


@tagged("blocks noted in a test")
@dataclass
class Seen:
    blocks: list

    def merge(self, later):
        self.blocks += later.blocks


def noting(block):
    if block.index % 2:
        note(Seen([[block.index, was_noted()]]))
    return Seen([block.index])


@pytest.mark.parametrize("workers", [1, 3])
def test_notes_are_those_of_the_blocks_that_count(workers, tmp_path):
    def driver(run):
        run.fold(noting, [1] * 99, until=lambda seen: len(seen.blocks) == 4)
        run.fold(noting, [1] * 2)
        return run.notes.blocks

    options = RunOptions(1, workers, None, None, False, tmp_path / "run.ckpt")
    resumption = Resumption(kind="test", describe=dict, salvage=lambda phases: None)
    for _ in "first", "resumed":
        assert execute(driver, options, resumption, cap=99) == [[1, False], [3, False], [1, True]]
