"""Files written by earlier releases. Never regenerate one: add a file for each new format."""

import inspect
import io
import json
import operator
import pickle
import re
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import scipy
from scipy import stats

import stocsim as ss
import storable
from resumable import EXACT, RUNS, bits
from support import FIXTURES, assert_agrees


def used_generator():
    rng = ss.default_rng(2026)
    rng.spawn(2)
    rng.random(37, np.float32)
    return rng


def test_engine_state_format_1():
    engine = ss.engines.Xoshiro256x16()
    engine.state = json.loads((FIXTURES / "xoshiro-state-1.json").read_text())
    expected = used_generator().random(200, np.float32)
    np.testing.assert_array_equal(ss.Generator(engine).random(200, np.float32), expected)


def test_generator_and_engine_pickle_format_1():
    rng, expected = pickle.loads((FIXTURES / "generator-1.pickle").read_bytes()), used_generator()
    assert type(rng) is ss.Generator
    np.testing.assert_array_equal(rng.random(200, np.float32), expected.random(200, np.float32))
    assert rng.spawn(1)[0].random() == expected.spawn(1)[0].random()


@pytest.mark.parametrize(
    ("suffix", "load"), [("pickle", pickle.loads), ("json", ss.Estimate.from_json)]
)
def test_estimate_format_1(suffix, load):
    est = load((FIXTURES / f"estimate-1.{suffix}").read_bytes())
    assert (est.seed, est.version) == (1, "0.1.0")
    assert (est.n, est.method, est.confidence, est.converged) == (100, "iid", 0.9, False)
    assert "max_n=100" in est.warnings[0]
    np.testing.assert_allclose(
        [est.value, est.stderr, *est.interval()],
        [
            [0.5377281467, 0.2245701812],
            [0.02867081, 0.0269991451],
            [0.489283982, 0.1830004198],
            [0.5845344509, 0.2735359164],
        ],
        rtol=1e-7,
    )


@pytest.mark.parametrize(
    "item",
    [
        ss.default_rng(1),
        ss.engines.Xoshiro256x16(1),
        ss.Estimate(value=1, stderr=1, n=2, method=""),
    ],
    ids=lambda item: type(item).__name__,
)
def test_newer_format_is_refused(item):
    with pytest.raises(ValueError, match="upgrade stocsim"):
        item.__setstate__(item.__getstate__() | {"format": 99})


def test_process_method_and_plan_pickle_format_1():
    processes, methods, design = pickle.loads((FIXTURES / "rare-1.pickle").read_bytes())
    assert [process.simulate(3, rng=1).shape[0] for process in processes] == [4] * 6
    assert (processes[0].rate, processes[0].mean, processes[1].scheme) == (0.1, 2, "euler")
    assert (methods[0].levels.tolist(), methods[0].fractional) == ([2, 4], "root")
    assert (methods[1].particles, design.levels, design.particles) == (50, 16, 588)


def from_format_1(name, path):
    """The search for failure regions draws other numbers now, so it cannot vouch for its file."""
    if name not in ("static", "subset", "quantile"):
        return RUNS[name](checkpoint=path)
    with pytest.warns(ss.ReliabilityWarning, match="without proof"):
        return RUNS[name](checkpoint=path)


@pytest.mark.parametrize("name", RUNS)
def test_checkpoint_format_1(name, tmp_path):
    """Each file holds a run that a cap cut short."""
    path = shutil.copy(FIXTURES / f"checkpoint-{name}-1.ckpt", tmp_path)
    resumed = from_format_1(name, path)
    if name in ("static", "subset", "quantile", "lhs", "average"):  # the draws differ
        assert resumed.converged
        assert_agrees(resumed, EXACT[name])
    elif name == "mcmc":  # whose warm-up had no search for modes
        assert resumed.converged and resumed.details["resumed"]["n"] > 0
        assert_agrees(resumed.estimate(), EXACT[name])
    else:
        assert bits(resumed) == bits(RUNS[name](rng=1))


def same(a, b):
    if isinstance(a, ss.Estimate):
        return a.to_json() == b.to_json()
    return bits(a) == bits(b)


def test_every_kind_of_result_format_1():
    pickled = pickle.loads((FIXTURES / "results-1.pickle").read_bytes())
    for name, stored in json.loads((FIXTURES / "results-1.json").read_text()).items():
        est = ss.Estimate.from_json(json.dumps(stored))
        assert json.loads(est.to_json()) == json.loads(pickled[name].to_json()) == stored
        assert_agrees(est, EXACT[name])
    assert [len(path) - 1 for path in pickled["until"].paths] == pickled["until"].steps.tolist()
    longer = pickled["tempering"].extend(1000, kernel=RUNS["tempering"].args[0], rng=1)
    assert_agrees(longer.estimate(), 0)


def test_functions_and_classes_pickled_by_their_private_paths():
    names = pickle.loads((FIXTURES / "public-names-1.pickle").read_bytes())
    assert len(names) > 130
    for name, item in names.items():
        assert item is operator.attrgetter(name)(ss), name


@pytest.mark.filterwarnings("ignore::stocsim.ReliabilityWarning")
@pytest.mark.parametrize("file", sorted(FIXTURES.glob("settings-*")), ids=lambda path: path.name)
def test_kernels_and_designs(file):
    if not scipy.__version__.startswith("1.17."):
        pytest.skip("the file holds laws as SciPy 1.17 pickles them")
    kernels, designs, wrappers = pickle.loads(PublicOnly.dumps(pickle.loads(file.read_bytes())))
    for name, kernel in storable.kernels().items():
        assert same(*(ss.mcmc.sample(k, [0, 0], 20, 50, rng=1) for k in (kernel, kernels[name])))
    for name, design in storable.designs().items():
        run = partial(ss.expectation, np.square, stats.norm(), 2000, rng=1)
        assert same(run(design=design), run(design=designs[name]))
    assert_agrees(ss.expectation(wrappers["pointwise"], wrappers["target"], 3000, rng=1), -0.75)
    assert wrappers["checkpoint"] == ss.Checkpoint("run", 5)
    assert wrappers["running mean"].value.tolist() == [2, 3, 4]


class PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        assert not (module.startswith("stocsim") and "._" in f"{module}.{name}"), (module, name)
        return super().find_class(module, name)

    @classmethod
    def dumps(cls, item):
        cls(io.BytesIO(data := pickle.dumps(item))).load()
        return data


@pytest.mark.parametrize("file", sorted(FIXTURES.glob("*.pickle")), ids=lambda path: path.name)
def test_stored_again_it_names_nothing_private(file):
    if not file.name.startswith("settings"):
        assert PublicOnly.dumps(pickle.loads(file.read_bytes()))


def test_new_pickles_name_nothing_private():
    members = [getattr(ss, name) for name in ss.__all__]
    modules = filter(inspect.ismodule, members)
    public = [getattr(module, name) for module in modules for name in module.__all__]
    items = [*public, *filter(callable, members), storable.kernels(), storable.designs()]
    assert PublicOnly.dumps([*items, storable.wrappers()])


@pytest.mark.parametrize("name", RUNS)
def test_new_checkpoint_names_nothing_private(name, tmp_path):
    path = Path(shutil.copy(FIXTURES / f"checkpoint-{name}-1.ckpt", tmp_path))
    from_format_1(name, path)
    header = path.read_bytes().split(b"\n")[1].decode()
    assert json.loads(header)["format"] == 2
    assert set(re.findall(r'"\$object": \[("[^"]*", "[^"]*")', header)) <= {'"stocsim", "Estimate"'}
    assert "stocsim." not in header


@pytest.mark.parametrize("name", ["splitting", "static", "sum", "average", "lhs", "mcmc"])
def test_checkpoint_format_2(name, tmp_path):
    """Each file holds a capped run, which had gone on from another method or a lower cap."""
    path = shutil.copy(FIXTURES / f"checkpoint-{name}-2.ckpt", tmp_path)
    result = RUNS[name](checkpoint=path)
    assert result.converged and result.details["resumed"]["n"] > 0
    assert_agrees(result.estimate() if name == "mcmc" else result, EXACT[name])
