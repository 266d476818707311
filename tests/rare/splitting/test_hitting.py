"""Every process and method against exact probabilities."""

import pickle

import numpy as np
import pytest
from scipy import linalg, special

import stocsim as ss
from process_problems import mm1_overflow, piecewise_drift, tandem_overflow, walk_maximum
from stocsim import rare
from stocsim.processes import (
    MM1,
    Diffusion,
    JacksonNetwork,
    MarkovChain,
    OrnsteinUhlenbeck,
    Recurrence,
)
from stocsim.rare import hitting_probability
from support import assert_agrees, assert_mean, output_on_each_instruction_set

OU = OrnsteinUhlenbeck(rate=0.1, sigma=0.3, x0=0.1, dt=0.1)
QUEUE = MM1(0.4, 1)
WALK = Recurrence(np.add, 0.0)
SPLITTING = [
    "auto",
    rare.Branching(),
    rare.Branching(fractional="root"),
    rare.Branching(fractional="rounded"),
    "two-stage",
    "aldous-vazirani",
    "fixed-effort",
    "fixed-successes",
    "adaptive-multilevel",
    "restart",
]


def jumping_chain():
    """Steps of -1, 0, +1 and +3 on 0..14: ties, plateaus and skipped levels at once."""
    matrix = np.zeros((15, 15))
    for i in range(15):
        for jump, chance in [(-1, 0.7), (0, 0.15), (1, 0.13), (3, 0.02)]:
            matrix[i, np.clip(i + jump, 0, 14)] += chance
    exact = np.linalg.solve(np.eye(11) - matrix[1:12, 1:12], matrix[1:12, 12:].sum(axis=1))[0]
    return MarkovChain(matrix, x0=1), {"target": 12, "floor": 0}, exact


PROBLEMS = {
    "chain": jumping_chain(),
    "diffusion": (OU, {"target": 2.5, "floor": 0}, OU.exact_hitting_probability(2.5, 0)),
    "walk": (WALK, {"target": 9, "horizon": 8}, walk_maximum(9, 8, mesh=0.02)),
    "tandem": (
        JacksonNetwork.tandem(1, [3, 2]),
        {"target": 10, "floor": 0},
        tandem_overflow(1, [3, 2], 10),
    ),
}


@pytest.mark.parametrize("method", [*SPLITTING, "crude"], ids=str)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_every_method_on_every_kind_of_process(problem, method):
    process, event, exact = PROBLEMS[problem]
    est = hitting_probability(process, **event, method=method, rtol=0.1, rng=1)
    low, high = est.interval()
    assert_agrees(est, exact)
    assert est.converged
    assert high - low <= 0.2 * est.value
    assert est.n == est.details["cost"] + est.details["pilot_cost"]
    assert len(est.details["probabilities"]) == len(est.details["levels"]) + 1


@pytest.mark.parametrize(
    "method",
    [
        rare.Branching([3, 4, 6, 9], 1.5),
        rare.Branching([3, 4, 6, 9], 1.5, "root"),
        rare.Restart([3, 4, 6, 9], [1.5, 2, 2.5, 3]),
        rare.FixedEffort([3, 4, 6, 9], particles=3),
        rare.FixedSuccesses([3, 4, 6, 9], successes=3),
        rare.AdaptiveMultilevel(particles=4, drop=0.25),
    ],
    ids=lambda method: type(method).__name__,
)
def test_tiny_systems_are_unbiased(method):
    """Where a biased variant would be off by tens of percent."""
    process, event, exact = PROBLEMS["chain"]
    assert_agrees(hitting_probability(process, **event, method=method, rtol=0.12, rng=2), exact)


@pytest.mark.parametrize(
    ("method", "load", "target", "rtol"),
    [("crude", 0.8, 5, 0.3), ("swapped-rates", 0.4, 20, 0.2)],
)
def test_stopping_at_a_tolerance_adds_no_bias(method, load, target, rtol):
    queue = MM1(load, 1)
    runs = [
        hitting_probability(queue, target, 0, method=method, rtol=rtol, rng=k) for k in range(400)
    ]
    assert_mean([est.value for est in runs], mm1_overflow(load, target))
    assert all(np.ptp(est.interval()) / 2 <= rtol * est.value for est in runs)


def test_headline_example():
    assert_agrees(hitting_probability(OU, 4, 0, rtol=0.03, rng=1), 1.6460438e-8)


@pytest.mark.parametrize("dt", [0.01, 1.0])
def test_answer_is_that_of_the_continuous_process(dt):
    """Checking the barriers on the grid alone would be 37% low even at dt = 0.01."""
    process = OrnsteinUhlenbeck(1, 2**0.5, 1, dt)
    assert_agrees(hitting_probability(process, 6.5, 0, rng=1), 5.0678156e-9)


def test_corridor_narrower_than_a_step():
    motion = OrnsteinUhlenbeck(0, 1, 0.01, dt=1)
    assert_agrees(hitting_probability(motion, 0.1, 0, rtol=0.01, rng=1), 0.1)


def test_piecewise_drift():
    process = Diffusion(ss.compiled(piecewise_drift), 0.3, 0.1, dt=0.1)
    assert_agrees(hitting_probability(process, 3, 0, rng=1), 1.152274e-4)


@pytest.mark.parametrize(
    ("process", "score"),
    [
        (OrnsteinUhlenbeck(0, 1, 0, 0.3), None),
        (OrnsteinUhlenbeck(0, 0.5, 0, 0.3), lambda x: 2 * x),
        (Diffusion(0, lambda x: 1.0, 0, 0.3), None),
        (Diffusion(0, [[0.6, 0], [0, 0.8]], [0, 0], 0.3), lambda x: x[:, 0] + x[:, 1]),
    ],
)
def test_reflection_principle_with_any_score_and_an_odd_horizon(process, score):
    est = hitting_probability(process, 3, horizon=1, score=score, rng=1)
    assert_agrees(est, 2 * special.ndtr(-3))


def test_drift_is_not_evaluated_past_a_barrier():
    process = Diffusion(lambda x: -np.sqrt(x), 1, 0.5, 0.005)
    exact = process.exact_hitting_probability(1.5, 0)
    assert_agrees(hitting_probability(process, 1.5, 0, rtol=0.1, rng=1), exact)


def test_barrier_of_geometric_brownian_motion():
    """At this step, Euler's scheme gives about half the answer."""
    process = Diffusion(lambda x: 0.05 * x, lambda x: 0.2 * x, 100, 0.05)
    exact = special.ndtr((0.03 - np.log(3)) / 0.2) + 3**1.5 * special.ndtr(
        (-0.03 - np.log(3)) / 0.2
    )
    assert_agrees(hitting_probability(process, 300, horizon=1, rtol=0.1, rng=1), exact)


@pytest.mark.parametrize("score", [None, lambda x: x])
def test_bridge_agrees_with_the_step_where_sigma_varies(score):
    """Platen's step with a bridge of constant sigma would be 9% low."""
    process = Diffusion(0, lambda x: x, 1, 0.05)
    est = hitting_probability(process, 3, 0.7, score=score, method="crude", rtol=0.015, rng=1)
    assert_agrees(est, 0.3 / 2.3)  # a martingale


@pytest.mark.parametrize("sigma", [np.sqrt, lambda x: np.sqrt(x * (2 - x))])
def test_sigma_is_not_evaluated_past_a_barrier(sigma):
    est = hitting_probability(Diffusion(0, sigma, 0.5, 0.002), 2, 0, rtol=0.1, rng=1)
    assert_agrees(est, 0.25)  # a martingale


def test_long_walk_with_a_horizon():
    est = hitting_probability(WALK, 30, horizon=25, rtol=0.15, rng=1)
    assert_agrees(est, walk_maximum(30, 25, mesh=0.05))
    assert est.n < 1e7  # levels that ignore the time left need far more


@pytest.mark.parametrize("horizon", [3, 200])
def test_horizon_of_a_queue_is_in_units_of_time(horizon):
    generator = np.diag([0.4] * 10, 1) + np.diag([1.0] * 9 + [0], -1)
    exact = linalg.expm(horizon * (generator - np.diag(generator.sum(axis=1))))[1, 10]
    assert_agrees(hitting_probability(QUEUE, 10, horizon=horizon, rng=1), exact)


@pytest.mark.parametrize(
    ("method", "target"), [("auto", 76), ("swapped-rates", 20), ("swapped-rates", 700)]
)
def test_far_tails_of_a_queue(method, target):
    est = hitting_probability(QUEUE, target, 0, method=method, rtol=0.2, rng=1)
    assert_agrees(est, mm1_overflow(0.4, target))


@pytest.mark.parametrize("resample", [0, 0.5, 1])
def test_sequential_importance_sampling(resample):
    shifted = rare.SequentialImportance(
        lambda x, w: x + w + 0.8, lambda x, y: 0.32 - 0.8 * (y - x), resample=resample
    )
    est = hitting_probability(WALK, 9, horizon=8, method=shifted, rng=1)
    assert_agrees(est, PROBLEMS["walk"][2])
    balanced = rare.SequentialImportance(
        MM1(0.7, 0.7), lambda x, y: np.log(np.where(y > x, 0.4, 1) / 0.7), resample=resample
    )
    assert_agrees(hitting_probability(QUEUE, 8, 0, method=balanced, rng=1), mm1_overflow(0.4, 8))


def test_learnt_splits_approach_the_optimum():
    levels = OU.equal_probability_levels(3, 0, 4)
    best = OU.exact_hitting_probability(3, 0) ** (-1 / 5)
    for method in rare.TwoStage(levels, 4), rare.AldousVazirani(levels, 1):
        est = hitting_probability(OU, 3, 0, method=method, rtol=0.1, rng=1)
        assert np.exp(np.log(est.details["splits"]).mean()) == pytest.approx(best, rel=0.2)
        assert est.details["learning_roots"] < est.details["replicates"]


def test_score_with_plateaus_and_score_as_a_table():
    process, _, exact = PROBLEMS["chain"]
    for score in lambda x: np.ceil(x / 3.7), np.ceil(np.arange(15) / 3.7):
        assert_agrees(hitting_probability(process, 4, 0, score=score, rng=1), exact)


def test_start_and_common_events():
    assert_agrees(hitting_probability(MM1(1, 1), 10, 0, start=6, rng=1), 0.6)
    certain = hitting_probability(Recurrence(lambda x, w: x + 1, 0), 500, horizon=500, rng=1)
    assert (certain.value, certain.converged) == (1, True)


@pytest.mark.parametrize(
    ("event", "value"),
    [({"target": 1, "floor": 0}, 1), ({"target": -5000}, 1), ({"target": 5, "floor": 1}, 0)],
)
def test_decided_at_the_start(event, value):
    est = hitting_probability(QUEUE, **event)
    assert (est.value, est.interval(), est.n) == (value, (value, value), 0)


@pytest.mark.parametrize("method", ["auto", "fixed-effort", "two-stage"])
def test_lands_near_n(method):
    est = hitting_probability(QUEUE, 20, 0, n=1e6, method=method, rng=1)
    assert est.n == pytest.approx(1e6, rel=0.25)
    assert_agrees(est, mm1_overflow(0.4, 20))


def test_n_counts_every_step():
    steps = []

    def step(x, w):
        steps.append(len(x))
        return x + w

    assert hitting_probability(Recurrence(step, 0), 9, horizon=8, rtol=0.3).n == sum(steps)


@pytest.mark.parametrize("method", SPLITTING, ids=str)
def test_workers_do_not_change_the_bits(method):
    method = pickle.loads(pickle.dumps(method))
    one, three = (
        hitting_probability(QUEUE, 14, 0, method=method, rtol=0.15, rng=1, workers=workers)
        for workers in (1, 3)
    )
    assert (one.value, one.stderr, one.n) == (three.value, three.stderr, three.n)


def test_forms_of_the_model_give_the_same_bits():
    def step(x, w):
        return x + w

    forms = step, ss.pointwise(step), ss.compiled(step)
    runs = [hitting_probability(Recurrence(f, 0), 5, -1, 4, n=5e4, rng=1) for f in forms]
    assert len({(est.value, est.stderr, est.n) for est in runs}) == 1


def test_every_instruction_set_gives_the_released_bits():
    code = """
        import stocsim as ss
        ou = ss.processes.OrnsteinUhlenbeck(0.1, 0.3, 0.1, 0.1)
        for event in {"floor": 0}, {"horizon": 30}:
            print(ss.rare.hitting_probability(ou, 3, **event, n=5e5, rng=1).value.hex(), end=" ")
    """
    assert set(output_on_each_instruction_set(code).values()) == {
        "0x1.1e4791e4791e5p-15 0x1.62921546347a0p-13 "
    }


def test_varying_sigma_on_every_instruction_set():
    code = """
        import stocsim as ss
        process = ss.processes.Diffusion(lambda x: 1 - x, lambda x: 0.5 * x, 1, 0.05)
        print(ss.rare.hitting_probability(process, 2, 0.5, n=5e4, rng=1).value.hex())
    """
    assert len(set(output_on_each_instruction_set(code).values())) == 1


def test_kept_paths_follow_the_law_given_the_event():
    est = hitting_probability(QUEUE, 12, 0, rtol=0.3, keep_paths=1000, rng=1)
    paths, weights = est.details["paths"], est.details["path_weights"]
    assert len(paths) == 1000
    assert weights.sum() == pytest.approx(1)
    for path, times in zip(paths, est.details["path_times"], strict=True):
        assert (path[0], path[-1], len(times)) == (1, 12, len(path))
        assert set(np.abs(np.diff(path))) == {1}
        assert 0 < path[:-1].min() <= path[:-1].max() < 12
    # Doob's transform gives the mean number of steps, given success.
    chance = 2.5 ** np.arange(1, 12) - 1
    moves = (np.eye(11, k=1) * 0.4 + np.eye(11, k=-1)) / 1.4
    mean_steps = np.linalg.solve(np.eye(11) - moves, chance)[0] / chance[0]
    assert_mean(weights * (np.array([len(path) - 1 for path in paths]) - mean_steps), 0)
