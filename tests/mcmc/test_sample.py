import functools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stocsim as ss
from stocsim.mcmc import (
    Conditional,
    Cycle,
    Gibbs,
    Independence,
    MetropolisHastings,
    Mixture,
    ParallelTempering,
    RandomWalk,
    Slice,
    Trace,
    sample,
)
from support import assert_follows, interrupted_after, output_on_each_instruction_set

pytestmark = pytest.mark.filterwarnings("ignore::stocsim.ReliabilityWarning")


def normal(x):
    return -(x * x).sum(axis=1) / 2


def one_point(x):
    return -(x[0] * x[0] + x[1] * x[1]) / 2


COMPILED = ss.compiled(one_point)
WALK = RandomWalk(normal)


def test_three_forms_give_the_same_draws():
    batch, *others = (
        sample(RandomWalk(f), [0, 0], 300, 200, chains=2, group_size=2, rng=1).draws
        for f in (normal, ss.pointwise(one_point), COMPILED)
    )
    for draws in others:
        np.testing.assert_array_equal(draws, batch)


def test_compiled_proposal_matches_batch():
    def shift(x, w):
        return x + w

    batch, native = (
        sample(MetropolisHastings(*fs, noise="normal"), [0, 0], 300, 0, rng=1).draws
        for fs in ((normal, shift), (COMPILED, ss.compiled(shift)))
    )
    np.testing.assert_array_equal(native, batch)


def test_workers_do_not_change_the_bits():
    def run(workers):
        # The target is improper, but another process can unpickle it.
        kernel = ParallelTempering(RandomWalk(functools.partial(np.sum, axis=1)), 3)
        trace = sample(kernel, [0, 0], 60, 60, 5, group_size=2, rng=1, workers=workers)
        return trace.draws.tobytes(), trace.n, trace.details["temperatures"].tobytes()

    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(1, spawn) as processes:
        assert run(1) == run(2) == run(threads) == run(processes)


def test_instruction_sets_do_not_change_the_bits():
    code = """
        import hashlib, warnings, stocsim as ss
        from stocsim.mcmc import *
        warnings.simplefilter("ignore")
        f = lambda x: -(x * x).sum(axis=1) + x[:, 0] * x[:, 1]
        kernel = ParallelTempering(Mixture([RandomWalk(f, acceptance="barker"), Slice(f)], [9, 1]))
        print(hashlib.sha1(sample(kernel, [0, 0, 0], 100, 200, 3, rng=1).draws).hexdigest())
        f = lambda x: -(x * x).sum(axis=1) - x.sum(axis=1) ** 2
        g = lambda x: -2 * (x + x.sum(axis=1, keepdims=True))
        trace = sample(NUTS(f, g, mass="dense", bounds=(-9, 9)), [0] * 19, 9, 90, rng=1)
        fit = smc(f, ss.distributions.MultivariateNormal([0, 0], [[1, 0], [0, 1]]), 5e4, rng=1)
        print(hashlib.sha1(trace.draws.tobytes() + fit.draws.tobytes()).hexdigest())
    """
    assert len(set(output_on_each_instruction_set(code).values())) == 1


def test_a_generator_is_advanced_and_a_longer_run_repeats_a_shorter():
    rng = ss.default_rng(1)
    first, second = (sample(WALK, 0, 700, 50, rng=rng).draws for _ in range(2))
    assert not np.array_equal(first, second)
    np.testing.assert_array_equal(sample(WALK, 0, 900, 50, rng=1).draws[:, :700], first)


@pytest.mark.parametrize("form", [lambda f: f, ss.pointwise, ss.compiled])
def test_density_of_one_coordinate_may_keep_its_axis(form):
    kept, dropped = (
        sample(RandomWalk(f), 0, 1000, group_size=4, rng=1).draws
        for f in (form(lambda x: -x * x / 2), lambda x: -x[:, 0] * x[:, 0] / 2)
    )
    np.testing.assert_array_equal(kept, dropped)


def test_starts():
    stay = Conditional(lambda x, rng: x)
    rows = np.arange(6).reshape(3, 2)
    for given in rows.tolist(), rows.astype("f4"), np.asfortranarray(rows), pd.DataFrame(rows):
        np.testing.assert_array_equal(sample(stay, given, 1, 0).draws[:, 0], rows)
    assert sample(stay, pd.Series([1, 2]), 1, 0).draws.tolist() == [[[1, 2]]] * 4
    assert_follows(sample(stay, stats.expon(), 1, 0, 4000, rng=1).draws, stats.expon.cdf, bins=10)


def test_work_is_counted():
    sizes = []

    def counting(x):
        sizes.append(len(x))
        return normal(x)

    kernel = Cycle([RandomWalk(counting), Slice(counting)])
    assert sample(kernel, [0, 0], 100, 100, rng=1).n == sum(sizes)


def test_tuning_is_frozen_and_can_be_reused():
    trace = sample(RandomWalk(lambda x: normal(x / [1, 100])), [0, 0], 100, rng=1)
    cov = trace.details["updates"][0]["cov"]
    np.testing.assert_allclose(np.sqrt(np.diag(cov)), [1.7, 170], rtol=0.4)
    np.testing.assert_array_equal(trace.extend(500, rng=1).details["updates"][0]["cov"], cov)
    again = sample(RandomWalk(normal, cov=cov, adapt=False), [0, 0], 10, rng=1)
    np.testing.assert_allclose(again.details["updates"][0]["cov"], cov)


def test_extension_goes_on_from_the_last_state_with_new_variates():
    kernel = Conditional(lambda x, w: x[:, 0] + w, noise="uniform")
    first = sample(kernel, 0, 200, 0, rng=1)
    both = first.extend(200, rng=1)
    np.testing.assert_array_equal(both.draws[:, :200], first.draws)
    steps = np.diff(both.draws, axis=1)
    assert 0 < steps.min() < steps.max() < 1
    assert len(np.unique(steps.round(11))) == steps.size


@pytest.mark.parametrize("cap", [1, 2000, 9000])
def test_a_capped_run_extends_to_the_uncapped_one(cap):
    whole = sample(WALK, 0, 3000, group_size=2, rng=1)
    with pytest.warns(ss.ReliabilityWarning, match="max_n"):
        part = sample(WALK, 0, 3000, group_size=2, rng=1, max_n=cap, workers=2)
    kept = part.draws.shape[1]
    assert (part.n, part.converged, kept > 0) == (cap, False, cap == 9000)
    np.testing.assert_array_equal(part.extend(3000 - kept, rng=1).draws, whole.draws)


def test_deadline_and_interrupt_end_a_long_run():
    kernel = RandomWalk(COMPILED)
    trace = sample(kernel, [0, 0], 10, thin=1e9, max_time=0.05)
    assert "max_time" in trace.warnings[0]
    with pytest.raises(ValueError, match="at least 4 draws"):
        trace.estimate()
    with interrupted_after(0.05):
        sample(kernel, [0, 0], 10, thin=1e9)


def test_progress(capsys):
    seen = []
    trace = sample(WALK, 0, 100, progress=seen.append)
    assert seen[0].draws.shape == (4, 0, 1)
    assert seen[-1] is trace
    sample(WALK, 0, 100, progress=True)
    assert "100%" in capsys.readouterr().err


def half_line(x):
    return np.where(x[:, 0] > 0, -x[:, 0], -np.inf)


def beyond_two(value):
    return lambda x: np.where(x[:, 0] > 2, value, normal(x))


def step(x, rng):
    return x + 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sample(RandomWalk(beyond_two(np.nan)), 0), r"log_density\(\[\d.*returned nan"),
        (lambda: sample(Slice(beyond_two(np.inf)), 0), r"log_density\(\[\d.*returned inf"),
        (lambda: sample(Slice(half_line), [[1], [-2.5]]), r"\(\[-2.5\]\) is -inf: x0 must lie"),
        (
            lambda: sample(Gibbs([lambda x, rng: -x[:, 0], Slice(half_line)]), [1, 1]),
            "another update moved",
        ),
        (
            lambda: sample(MetropolisHastings(normal, step, lambda y, x: half_line(x - y)), 0),
            r"log_proposal\(\[1.0\], \[0.0\]\) is -inf",
        ),
        (lambda: sample(Gibbs([step, step]), [0, 0]), "sampler.*must return one number"),
        (lambda: sample(Conditional(lambda x, rng: x * np.nan), 0), "sampler.*nan"),
        (lambda: sample(RandomWalk(lambda x: -x * x), [0, 0]), r"2\) instead of \(.,\)"),
        (lambda: sample(RandomWalk(one_point), [0, 0]), "ss.pointwise"),
        (lambda: sample(normal, 0), r"RandomWalk\(log_density\)"),
        (lambda: sample(ss.mcmc.Kernel(), 0), "not one of the kernels"),
        (lambda: sample(WALK, [np.nan]), "x0"),
        (lambda: sample(WALK, []), "x0"),
        (lambda: sample(WALK, np.zeros(10_001)), "x0"),
        (lambda: sample(WALK, np.zeros((3, 2)), chains=4), "x0 has 3 row"),
        (lambda: sample(WALK, 0, draws=0), "draws"),
        (lambda: sample(WALK, 0, draws=1e12), "raise thin"),
        (lambda: sample(WALK, 0, warmup=-1), "warmup"),
        (lambda: sample(WALK, 0, thin=0), "thin"),
        (lambda: sample(WALK, 0, group_size=0), "group_size"),
        (lambda: sample(WALK, [0, 0], names=["a", "a"]), "names"),
        (lambda: sample(RandomWalk(normal, [1, 2]), 0), "scale has 2"),
        (lambda: sample(RandomWalk(normal, cov=np.eye(2)), 0), "cov has 2"),
        (lambda: sample(Independence(normal, stats.norm()), [0, 0]), "proposal has 1"),
        (lambda: sample(Gibbs([WALK]), [0, 0]), "never updates coordinate 1"),
        (lambda: sample(Gibbs([(2, WALK)]), [0, 0]), r"updates\[0\]"),
        (lambda: sample(Gibbs([([0, -2], WALK)]), [0, 0]), "distinct"),
        (lambda: sample(ParallelTempering(Gibbs([step])), 0), "cannot be tempered"),
        (lambda: RandomWalk(3), "log_density"),
        (lambda: RandomWalk(normal, 0), "scale"),
        (lambda: RandomWalk(normal, cov=[[1, 2], [2, 1]]), "positive definite"),
        (lambda: RandomWalk(normal, cov=[[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: RandomWalk(normal, steps="t"), "steps"),
        (lambda: RandomWalk(normal, adapt="no"), "adapt"),
        (lambda: RandomWalk(normal, acceptance="always"), "acceptance"),
        (lambda: RandomWalk(normal, acceptance=lambda r: np.minimum(r * r, 1)), "h.r. = r h"),
        (lambda: Gibbs([COMPILED]), "noise="),
        (lambda: Gibbs([(0.5, step)]), "coordinates"),
        (lambda: Gibbs([step], weights=[1]), "weights"),
        (lambda: Mixture([WALK, WALK], [1, 0]), "weights"),
        (lambda: Cycle([]), "empty"),
        (lambda: Cycle([ParallelTempering(WALK)]), "outermost"),
        (lambda: ParallelTempering(WALK, [2, 3]), "rise from 1"),
        (lambda: Trace([1, 2, 3]), "shape"),
        (lambda: Trace([[1, 2, 3]]).extend(5), "made by"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
