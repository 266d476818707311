"""Checkpoints under a higher cap, other block sizes and other algorithms."""

import os
import pickle
import shutil
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import stocsim as ss
from resumable import EXACT, OVERFLOW, PLANE, QUEUE, RUNS, WALK, bits, first, product, shrink
from support import FIXTURES, ROOT, assert_agrees, assert_mean, run_python

# Each stops the run well into its replicates or draws.
CAPS = {
    **{"iid": 20_000, "control": 20_000, "sobol": 8001, "splitting": 150_000, "mcmc": 8001},
    **{"static": 8500, "quantile": 15_000, "sum": 200_000, "lhs": 3000, "target": 3000},
    **{"subset": 40_000, "steady": 300_000, "effort": 250_000, "average": 40_000},
    **{"paths": 2000, "until": 1200, "tempering": 75_000},
}
TIGHTER = {"static": {"rtol": 0.008}, "quantile": {"rtol": 0.002}}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.ckpt"


def uncapped(name):
    """A run that its cap cuts short. A surrogate would meet a loose tolerance within it."""
    return partial(RUNS[name], **TIGHTER.get(name, {}))


def capped(run, path, cap):
    with pytest.warns(ss.ReliabilityWarning):
        return run(rng=1, checkpoint=path, max_n=cap)


def assert_right(result, exact):
    estimate = result.estimate() if isinstance(result, ss.mcmc.Trace) else result
    assert estimate.converged and not estimate.warnings
    assert_agrees(estimate, exact)


@pytest.mark.parametrize("name", RUNS)
def test_every_capped_run_goes_on_and_is_the_fresh_run_unless_it_says_so(name, path):
    for cap in (CAPS[name] // 7, CAPS[name]):
        capped(uncapped(name), path, cap)
    result = uncapped(name)(checkpoint=path)
    if "resumed" in getattr(result, "details", {}):
        assert_right(result, EXACT[name])
        assert "seed alone does not repeat it" in repr(result)
        assert 0 < result.details["resumed"]["n"] <= CAPS[name]
    else:
        assert bits(result) == bits(uncapped(name)(rng=1))
    assert bits(uncapped(name)(checkpoint=path, workers=2)) == bits(result)


STATIC = ["branching", "two-stage", "aldous-vazirani", "fixed-effort"]
SPLITTING = [*STATIC, "fixed-successes", "adaptive-multilevel", "restart", "swapped-rates"]
METHODS = {
    **{f"static {m}": (partial(RUNS["static"], method=m), EXACT["static"]) for m in STATIC},
    **{m: (partial(OVERFLOW, method=m, rtol=0.15), EXACT["splitting"]) for m in SPLITTING},
    "static cross-entropy": (partial(uncapped("static"), method="cross-entropy"), EXACT["static"]),
    "static n": (partial(RUNS["static"], rtol=None, n=30_000), EXACT["static"]),
    "quantile n": (partial(RUNS["quantile"], rtol=None, n=60_000), EXACT["quantile"]),
    "stratified n": (partial(ss.expectation, product, PLANE, 20_000, design="stratified"), 0.5),
    "sobol n": (partial(ss.expectation, product, PLANE, 20_000, design="sobol"), 0.5),
    "control n": (partial(ss.expectation, product, PLANE, 9000, control=(first, 0.5)), 0.5),
    "average n": (partial(QUEUE.average, n=300_000), EXACT["average"]),
}


@pytest.mark.parametrize("name", METHODS)
def test_every_method_goes_on_under_a_higher_cap(name, path):
    run, exact = METHODS[name]
    whole = run(rng=1).n
    capped(run, path, whole * 2 // 3)
    result = run(checkpoint=path)
    assert_right(result, exact)
    assert result.n <= 1.1 * whole or "n" not in name.split()


def test_other_block_sizes_keep_every_point(path):
    calls = []

    def run(block_size, **options):
        f = ss.pointwise(lambda x: calls.append(x) or x * x, block_size=block_size)
        return ss.expectation(f, stats.norm(), n=2000, rng=1, checkpoint=path, **options)

    with pytest.warns(ss.ReliabilityWarning):
        run(10, max_n=1203)
    calls.clear()
    result = run(37)
    assert result.details["resumed"] == {"cause": "other block sizes", "n": 1203}
    assert result.n == 2000
    assert 797 <= len(calls) <= 797 + 12  # and a witness and two probes
    assert_right(result, 1)


def test_another_design_adds_to_the_estimate(path):
    rough = RUNS["iid"](rng=1, checkpoint=path)
    both = RUNS["iid"](checkpoint=path, design="antithetic", rtol=0.007)
    alone = RUNS["iid"](rng=1, design="antithetic", rtol=0.007)
    [kept] = both.details["resumed"]["estimates"]
    assert (bits(kept), both.details["resumed"]["used"]) == (bits(rough), [True])
    assert both.n - rough.n < 0.7 * alone.n
    assert np.ptp(both.interval()) / 2 <= 0.007 * both.value
    assert_right(ss.Estimate.from_json(both.to_json()), 0.5)


def test_finished_work_is_returned_without_new_draws(path):
    done = RUNS["splitting"](rng=1, checkpoint=path)
    saved = path.read_bytes()
    again = RUNS["splitting"](checkpoint=path, method="restart")
    assert (bits(again), again.method, path.read_bytes()) == (bits(done), done.method, saved)


def test_earlier_estimate_with_a_warning_is_left_out(path):
    with pytest.warns(ss.ReliabilityWarning):
        RUNS["splitting"](rng=1, checkpoint=path, method="crude", max_n=20_000)
    result = RUNS["splitting"](checkpoint=path)
    assert result.details["resumed"]["used"] == [False]
    assert_right(result, EXACT["splitting"])


@pytest.mark.parametrize("change", [{"group_size": 2}, {"warmup": 700}])
def test_chains_keep_their_draws(change, path):
    before = capped(RUNS["mcmc"], path, CAPS["mcmc"])
    trace = RUNS["mcmc"](checkpoint=path, **change)
    np.testing.assert_array_equal(trace.draws[:, : before.draws.shape[1]], before.draws)
    assert (trace.draws.shape[1], trace.details["resumed"]["n"]) == (1500, pytest.approx(7000, 0.2))
    assert_right(pickle.loads(pickle.dumps(trace.extend(500, rng=1))), 0)


def test_extension_of_a_trace_goes_on(path):
    trace = WALK(draws=1000, rng=1)
    capped(partial(trace.extend, 2000), path, 3000)
    assert bits(trace.extend(2000, checkpoint=path)) == bits(trace.extend(2000, rng=1))


def test_short_period_is_not_drawn_twice_by_two_algorithms(path):
    seen = []

    def f(x):
        seen.extend(x)
        return x

    run = partial(ss.integrate, f, 0, 1, checkpoint=path)
    run(rng=ss.engines.drand48(seed=1), rtol=0.05)
    old, seen[:] = set(seen[256:]), []  # but for the probes
    run(rng=ss.engines.drand48(seed=1), rtol=0.01, design=ss.estimators.Stratified(1))
    assert len(old) > 400 and len(seen) > 10_000 and not old & set(seen)


def wider(x):
    return np.where(x[:, 0] > 0.97, 1.1, 1) * product(x)


def in_the_tail(x):
    return np.where(product(x) > 7, 1.1, 1) * product(x)


OPAQUE = partial(ss.distributions.Conditioned, stats.norm())


@pytest.mark.parametrize(
    ("run", "other", "name"),
    [
        (RUNS["iid"], partial(ss.expectation, wider, PLANE, design="lhs"), "f"),
        (RUNS["iid"], partial(ss.expectation, product, [stats.uniform(1e-3), PLANE[1]]), "law"),
        (RUNS["control"], partial(RUNS["control"], control=(first, 0.51)), "known mean"),
        (RUNS["sobol"], partial(ss.integrate, product, 0, [1, 2]), "lower and upper"),
        (RUNS["static"], partial(ss.rare.probability, product, PLANE, 9, "subset"), "threshold"),
        (RUNS["static"], partial(ss.rare.probability, in_the_tail, PLANE, 8, "subset"), "score"),
        (RUNS["sum"], partial(RUNS["sum"], tail="lower"), "tail"),
        (RUNS["splitting"], partial(OVERFLOW, horizon=50), "horizon"),
        (RUNS["average"], partial(ss.processes.MM1(0.5, 1).average), "rates"),
        (RUNS["average"], partial(QUEUE.average, np.square), "f"),
        (RUNS["paths"], partial(ss.processes.Recurrence(np.add, 0.0).simulate, 9, paths=3), "step"),
        (RUNS["mcmc"], partial(ss.mcmc.sample, ss.mcmc.Slice(product), [0, 0]), "log_density"),
        (
            partial(ss.expectation, np.abs, OPAQUE(lambda x: x > 0), 999),
            partial(ss.expectation, np.abs, OPAQUE(lambda x: x > 0.1), 999),
            "law",
        ),
    ],
)
def test_another_problem_is_refused_by_name(run, other, name, path):
    run(rng=1, checkpoint=path)
    saved = path.read_bytes()
    with pytest.raises(ValueError, match=rf"another problem: .*\(.*{name}.*\)"):
        other(checkpoint=path)
    assert path.read_bytes() == saved


def test_change_that_only_the_run_itself_can_see_is_refused(path):
    run = partial(ss.expectation, law=stats.norm(), n=10**6, checkpoint=path)
    run(lambda x: x > 3.5, rng=1)
    with pytest.raises(ValueError, match="model or law gave other results"):
        run(lambda x: x > 3.4)


@pytest.mark.parametrize("name", ["sum", "lhs", "average", "paths"])
def test_released_file_of_another_problem_is_refused(name, tmp_path):
    others = {
        "sum": partial(ss.rare.sum_tail, stats.expon(), 20, 55, rtol=0.03),
        "lhs": partial(ss.expectation, wider, PLANE, rtol=0.003, design="lhs"),
        "average": partial(ss.processes.MM1(0.5, 1).average, rtol=0.02),
        "paths": partial(ss.processes.Recurrence(shrink, 1.0).simulate, 1500, paths=3),
    }
    path = Path(shutil.copy(FIXTURES / f"checkpoint-{name}-1.ckpt", tmp_path))
    with pytest.raises(ValueError, match="another problem"):
        others[name](checkpoint=path)
    assert path.read_bytes() == (FIXTURES / path.name).read_bytes()


# A later release: its blocks draw from other streams, in other batches, and it knows that.
EDITS = {
    "runtime/_streams.py": (
        'self.key + struct.pack("<QQ"',
        'self.key + b"new" + struct.pack("<QQ"',
    ),
    "runtime/_models.py": ("min(8192, max(128, 2**15", "min(4096, max(64, 2**14"),
    "runtime/_execute.py": ("if not journal.resumption.redrawn:", "if False:"),
}
RESUME = """
    import pickle, sys, warnings
    sys.path.insert(0, {tests!r})
    from resumable import RUNS, PLANE, first
    import stocsim as ss
    results = {{}}
    for name in RUNS:
        for kind in ("1", "2"):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                goal = {tighter!r}.get(name, {{}}) if kind == "2" else {{}}
                path = {folder!r} + f"/checkpoint-{{name}}-{{kind}}.ckpt"
                result = RUNS[name](checkpoint=path, **goal)
            results[name, kind] = result, [str(warning.message) for warning in caught]
    try:
        ss.expectation(first, PLANE, checkpoint={folder!r} + "/checkpoint-iid-2.ckpt")
    except ValueError as error:
        results["refusal"] = str(error)
    with open({folder!r} + "/results", "wb") as file:
        pickle.dump(results, file)
"""


@pytest.fixture(scope="module")
def in_a_later_release(tmp_path_factory):
    """What each run had before, and what a changed copy of the package makes of its files."""
    folder, before = tmp_path_factory.mktemp("later"), {}
    ignored = shutil.ignore_patterns("*.c", "*.h", "__pycache__")
    shutil.copytree(Path(ss.__file__).parent, folder / "stocsim", ignore=ignored)
    for file, (old, new) in EDITS.items():
        text = (folder / "stocsim" / file).read_text()
        assert old in text
        (folder / "stocsim" / file).write_text(text.replace(old, new))
    for name in RUNS:
        shutil.copy(FIXTURES / f"checkpoint-{name}-1.ckpt", folder)
        with warnings.catch_warnings(action="ignore"):
            before[name] = uncapped(name)(
                rng=1, checkpoint=folder / f"checkpoint-{name}-2.ckpt", max_n=CAPS[name]
            )
    code = RESUME.format(tests=str(ROOT / "tests"), folder=str(folder), tighter=TIGHTER)
    run_python(code, PYTHONPATH=os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")]))
    return before, pickle.loads((folder / "results").read_bytes())


@pytest.mark.xdist_group("later release")
@pytest.mark.parametrize("name", RUNS)
def test_file_survives_a_change_of_algorithm(name, in_a_later_release):
    before, (result, messages) = in_a_later_release[0][name], in_a_later_release[1][name, "2"]
    if name == "paths":
        np.testing.assert_array_equal(result[:, : before.shape[1]], before)
        assert_mean((result[:, 1:] - result[:, :-1] / 2).ravel() ** 2, 1)
    elif name == "until":
        np.testing.assert_array_equal(result.times[: len(before.times)], before.times)
        assert_mean(result.times, 1 / 0.6)
    else:
        assert result.details["resumed"]["cause"] == "another algorithm"
        assert_right(result, EXACT[name])
        if isinstance(result, ss.mcmc.Trace):
            np.testing.assert_array_equal(result.draws[:, : before.draws.shape[1]], before.draws)
        elif name != "average":
            had_doubts = any("max_n" not in text for text in before.warnings)
            assert result.details["resumed"]["used"] == [not had_doubts]
            assert result.details["resumed"]["estimates"][0].value == before.value
    assert ["another algorithm" in text for text in messages] == [True] * (name not in EXACT)
    assert "another problem" in in_a_later_release[1]["refusal"]


@pytest.mark.xdist_group("later release")
@pytest.mark.parametrize("name", RUNS)
def test_released_file_survives_it_too_but_warns_that_it_is_unchecked(name, in_a_later_release):
    result, messages = in_a_later_release[1][name, "1"]
    # The file of "tempering" ends in warm-up, so nothing of it is kept.
    assert sum("did not record its problem" in text for text in messages) == (name != "tempering")
    if isinstance(result, ss.Estimate):
        assert_agrees(result, EXACT[name])
        assert result.converged and result.details["resumed"].get("used", [True]) == [True]
