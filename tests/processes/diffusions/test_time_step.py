import numpy as np
import pytest
from scipy import special

import stocsim as ss
from stocsim.processes import Diffusion, OrnsteinUhlenbeck
from stocsim.processes._diffusions._extrapolation import Rung, observed_order
from stocsim.processes._diffusions._smoothness import jumps_between
from stocsim.rare import hitting_probability
from support import assert_agrees, assert_mean

COARSE = Diffusion(np.negative, 2**0.5, 1, 0.1, "euler")
STIFF = Diffusion(lambda x: -190 * x, 1, 0, 0.01)


@pytest.mark.parametrize("score", [None, np.positive])
def test_coarse_steps_of_geometric_brownian_motion(score):
    process = Diffusion(lambda x: 0.05 * x, lambda x: 0.3 * x, 100, 1 / 12)
    est = hitting_probability(process, 400, horizon=1, score=score, rtol=0.15, rng=1)
    assert_agrees(est, 4.124537e-6)


def test_first_order_bias_is_removed():
    est = hitting_probability(COARSE, 3.5, 0, rtol=0.07, rng=1)
    assert_agrees(est, COARSE.exact_hitting_probability(3.5, 0))
    assert est.details["dt"] < COARSE.dt
    assert np.diff(est.interval())[0] / 2 <= 0.07 * est.value


def test_budget_that_leaves_a_bias_is_named():
    with pytest.warns(ss.ReliabilityWarning, match="dt=0.1 biases the value"):
        Diffusion(np.negative, 1, 0, 0.1, "euler").average(np.square, n=4e6, rng=1)


def test_fine_step_costs_little_more():
    process = Diffusion(np.negative, 1, 0, 0.02)
    checked, plain = (
        process.average(np.square, rtol=0.03, check_step=c, rng=1) for c in (None, False)
    )
    assert_agrees(checked, 0.5)
    assert checked.n < 1.5 * plain.n


def test_exact_steps_need_no_check():
    process = OrnsteinUhlenbeck(1, 1, 0.5, 0.5)
    for estimate in process.average, lambda **k: hitting_probability(process, 2, 0, **k):
        assert estimate(n=5e4, rng=1).value == estimate(n=5e4, check_step=False, rng=1).value


def test_unchecked_steps_give_the_released_bits():
    process = Diffusion(lambda x: 1 - x, lambda x: 0.5 * x, 1, 0.05)
    found = [
        hitting_probability(process, 3, 0.5, score=score, n=1e5, check_step=False, rng=1).value
        for score in (None, np.positive)
    ] + [process.average(n=1e5, check_step=False, rng=1).value, process.simulate(99, rng=1)[-1]]
    assert found == [
        0.06475128644939965,
        0.05206794682422452,
        1.0074706479547448,
        1.0959835801563687,
    ]


@pytest.mark.parametrize(
    "process", [Diffusion(np.negative, 1, 0.5, 0.05), OrnsteinUhlenbeck(1, 1, 0.5, 0.05)]
)
def test_half_step_on_request(process):
    est = hitting_probability(process, 1.5, 0, check_step=True, rtol=0.1, rng=1)
    assert_agrees(est, process.exact_hitting_probability(1.5, 0))
    assert est.details["half_step_value"] == pytest.approx(est.value, rel=0.35)
    assert abs(est.details["step_bias"]) < 4.5 * est.details["step_bias_stderr"]


def test_model_may_fail_at_the_longer_step_of_a_check():
    def drift(t, x):
        if np.any(np.isclose(t, 0.25)):  # only the check's grid has this time
            raise RuntimeError
        return 0 * x

    process = Diffusion(drift, 1, 0, 1 / 30, time_dependent=True)
    est = hitting_probability(process, 1, horizon=1, method="crude", rng=1)
    assert_agrees(est, 2 * special.ndtr(-1))


def test_stiff_average():
    assert_agrees(STIFF.average(np.square, rtol=0.02, rng=1), 1 / 380)
    with pytest.warns(ss.ReliabilityWarning, match="unstable"):
        STIFF.average(np.square, n=1e5, check_step=False, rng=1)


def test_average_of_an_exploding_process_is_given_up():
    with pytest.warns(ss.ReliabilityWarning) as caught:
        Diffusion(np.square, 0.1, 10, 0.01).average(max_n=1e6, rng=1)
    assert "may explode" in str(caught[0].message)


def test_stiffness_far_from_the_start():
    process = Diffusion(lambda x: -200 * np.maximum(x - 1, 0), 1, 0.5, 0.02)
    est = hitting_probability(process, 1.1, 0, method="crude", rtol=0.1, rng=1)
    assert_agrees(est, process.exact_hitting_probability(1.1, 0))


def test_checkpoint_and_workers_give_the_same_bits(tmp_path):
    def run(**options):
        est = hitting_probability(COARSE, 2.5, 0, rtol=0.1, rng=1, **options)
        return est.value, est.stderr, est.n

    assert run(workers=2) == run(checkpoint=tmp_path / "run") == run(checkpoint=tmp_path / "run")


@pytest.mark.parametrize("scheme", ["heun", "euler"])
@pytest.mark.parametrize("rates", [[250.0], [1.0, 3000.0]])
def test_unstable_steps_of_paths_are_divided(rates, scheme):
    process = Diffusion(lambda x: -x * rates, 1, np.zeros(len(rates)), 0.01, scheme)
    stopped = process.simulate_until(lambda x: x[:, -1] > 1, 2, paths=500, rng=1)
    for ends in process.simulate(2, paths=500, rng=1)[:, -1], stopped.last:
        assert_mean(ends[:, -1] ** 2, 0.5 / rates[-1])


def test_oscillation_does_not_grow_by_itself():
    spring = Diffusion(lambda x: x[:, ::-1] * [1, -60], 0, [1, 0], 0.02, "euler")
    assert 0.9 < np.abs(spring.simulate(100)[-45:, 0]).max() < 1.2  # whole steps would give 3


def test_step_beyond_repair_is_named():
    with pytest.warns(ss.ReliabilityWarning, match="unstable"):
        Diffusion(lambda x: -1e9 * x, 1, 0, 1).simulate(3, rng=1)


@pytest.mark.parametrize("order", [0.5, 1, 2])
def test_order_is_read_from_three_steps(order):
    rungs = [Rung(dt, np.array(dt**order), np.array(0.01)) for dt in (1, 3.7, 7.5)]
    assert observed_order(rungs, 2) == order


@pytest.mark.parametrize(
    ("function", "jumps"),
    [(np.sign, True), (lambda x: x**3 + (x > 1), True), (np.abs, False), (special.erf, False),
     (lambda x: np.sin(40 * x), False), (np.zeros_like, False)],
)  # fmt: skip
def test_jumps_are_told_from_kinks_and_waves(function, jumps):
    assert jumps_between(function, np.array([-5.0]), np.array([6.0])) == jumps


def test_weakly_damped_oscillator_needs_no_short_steps():
    spring = Diffusion(lambda p: p @ [[0, -60], [1, -0.3]], [0, 1], [0, 0], 0.02)
    est = spring.average(lambda p: p[:, 0] ** 2, rtol=0.04, rng=1)
    assert_agrees(est, 1 / (2 * 0.3 * 60))
    assert est.details["dt"] == spring.dt


def test_steps_that_leap_over_the_levels_are_shortened():
    process = Diffusion(lambda x: -210 * x, 1, 0, 0.01)
    est = hitting_probability(process, 0.35, -0.02, rtol=0.4, rng=1)
    assert_agrees(est, process.exact_hitting_probability(0.35, -0.02))
    assert est.n < 1e7


def test_noise_that_grows_with_time():
    process = Diffusion(0, lambda t, x: t, 0, 0.05, time_dependent=True)
    est = hitting_probability(process, 2.2, horizon=1, rtol=0.3, rng=1)
    assert_agrees(est, 2 * special.ndtr(-2.2 * 3**0.5))


def test_a_steep_drift_far_away_is_no_bound():
    dynamics = Diffusion(lambda x: 1e3 * (5e4 - x), 45, 5e4, 1e-4)._dynamics()
    assert dynamics.guarded(np.array([[5e4]]), 1).order() == 2
