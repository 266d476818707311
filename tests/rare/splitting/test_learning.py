"""The learnt score, and the user's score that is replaced by one."""

import numpy as np
import pytest
from scipy import stats

import stocsim as ss
from process_problems import mm1_overflow, queue_overflow, walk_maximum
from stocsim.processes import MM1, JacksonNetwork, Recurrence
from stocsim.rare import hitting_probability
from support import assert_agrees, output_on_each_instruction_set

LINE = [1, 0], [2, 3], [[0, 1], [0, 0]], (1, 0)
TANDEM = JacksonNetwork(*LINE)
WALKS = Recurrence(np.add, [0.0, 0.0], noise_dim=2)
ONE_WALK = walk_maximum(14, 9, mesh=0.05)


def is_empty(q):
    return q[:, 0] + q[:, 1] == 0


def second_or_empty(q):
    return np.where(is_empty(q), -1, q[:, 1])


def hides_the_second(x):
    return np.where(x[:, 1] >= 14, 14, x[:, 0])


@pytest.mark.parametrize(
    "event", [(lambda q: q[:, 1] >= 20, is_empty), (20, -1, None, second_or_empty)]
)
def test_the_second_of_two_queues(event):
    est = hitting_probability(TANDEM, *event, rtol=0.3, rng=1)
    assert_agrees(est, 1.1471888e-9)
    assert est.details["learnt_score"]
    assert est.details["pilot_cost"] + 9 * est.details["cost"] < 1e7  # the work for rtol=0.1


def test_the_sparse_solve_of_a_network():
    exact = queue_overflow(*LINE, lambda q: q[:, 1] >= 20, (80, 21))
    assert exact == pytest.approx(1.1471888e-9, rel=1e-6)


def test_units_offsets_and_correlations_cost_nothing():
    """The state is a mixture of two walks, of which one counts, with a constant beside them."""
    mixing, offset = np.array([[1e-6, 1e5, 0], [1e-6, 1.001e5, 0]]), np.array([3.0, -1e9, 7.0])
    unmixing = np.linalg.pinv(mixing * [1e6, 1e-5, 1])[:, 0] * [1e6, 1e-5, 0]
    mixed = Recurrence(lambda x, w: x + w @ mixing, offset, noise_dim=2)
    est = hitting_probability(mixed, lambda x: (x - offset) @ unmixing >= 14, None, 9, n=4e5, rng=2)
    plain = hitting_probability(WALKS, lambda x: x[:, 0] >= 14, horizon=9, n=4e5, rng=2)
    assert_agrees(est, ONE_WALK)
    assert est.stderr < 2 * plain.stderr


def test_one_direction_among_twelve():
    walks = Recurrence(np.add, np.zeros(12), noise_dim=12)
    est = hitting_probability(walks, lambda x: x.sum(1) / 12**0.5 - 14, None, 9, rtol=0.2, rng=3)
    assert_agrees(est, ONE_WALK)
    assert est.n < 2e6


def test_both_sides_of_an_indicator_among_six():
    walks, exact = Recurrence(np.add, np.zeros(6), noise_dim=6), 2 * walk_maximum(18, 16, mesh=0.05)
    est = hitting_probability(
        walks, lambda x: abs(x.sum(1)) >= 18 * 6**0.5, None, 16, rtol=0.15, rng=3
    )
    assert_agrees(est, exact)


@pytest.mark.parametrize("target", [4.8, lambda x: x >= 4.8])
def test_a_horizon_far_longer_than_the_memory(target):
    process = Recurrence(lambda x, w: 0.9 * x + 0.19**0.5 * w, 0.0)
    est = hitting_probability(process, target, horizon=1200, rtol=0.4, rng=1)
    x = 4.8 - 0.02 * (0.5 + np.arange(600))
    moves = stats.norm.pdf(x, 0.9 * x[:, None], 0.19**0.5) * 0.02
    chance = direct = stats.norm.sf(4.8, 0.9 * x, 0.19**0.5)
    for _ in range(1199):
        chance = direct + moves @ chance
    assert_agrees(est, chance[np.abs(x).argmin()])


def test_a_route_that_the_score_hides_is_found():
    assert_agrees(
        hitting_probability(WALKS, 14, None, 9, hides_the_second, rtol=0.15, rng=4), 2 * ONE_WALK
    )
    with pytest.warns(ss.ReliabilityWarning, match="leads away from a route|carry the estimate"):
        hitting_probability(WALKS, 14, None, 9, hides_the_second, "restart", n=1e6, rng=4)


def test_a_score_that_serves_is_kept():
    est = hitting_probability(WALKS, 14, None, 9, lambda x: x[:, 0], rtol=0.1, rng=5)
    assert_agrees(est, ONE_WALK)
    assert "learnt_score" not in est.details


@pytest.mark.parametrize("method", ["auto", "fixed-effort"])
def test_a_score_that_points_the_wrong_way(method):
    walk = Recurrence(np.add, 0.0)
    est = hitting_probability(
        walk, lambda x: x >= 14, None, 9, lambda x: -np.clip(x, -1, None), method, rtol=0.3, rng=6
    )
    assert_agrees(est, ONE_WALK)


def test_a_model_that_fails_only_where_it_does_not_matter():
    walk = Recurrence(lambda x, w: x + w + 0 * np.sqrt(x + 19), 0.0)
    assert_agrees(hitting_probability(walk, lambda x: x >= 14, None, 9, rtol=0.3, rng=7), ONE_WALK)


def test_a_very_rare_event():
    est = hitting_probability(MM1(0.1, 1), lambda q: q >= 40, lambda q: q <= 0, rtol=0.5, rng=8)
    assert_agrees(est, mm1_overflow(0.1, 40))


def test_an_unreachable_region_gets_a_true_bound():
    with pytest.warns(ss.ReliabilityWarning, match="seems unreachable.*signed distance"):
        est = hitting_probability(Recurrence(np.add, 0, "uniform"), lambda x: x > 3, None, 3, rng=9)
    assert 0 < est.interval()[1] < 1e-3


def test_a_common_event():
    est = hitting_probability(WALKS, lambda x: x[:, 0] >= 0.5, horizon=1, rng=10)
    assert_agrees(est, stats.norm.sf(0.5))


def test_levels_need_a_score():
    with pytest.raises(ValueError, match="levels are values of the score"):
        hitting_probability(TANDEM, lambda q: q[:, 1] - 9, is_empty, method=ss.rare.Restart([3, 6]))


@pytest.mark.parametrize("is_level", [False, True])
def test_kept_paths_end_in_the_target(is_level):
    event = (
        (12, is_empty, None, lambda q: q[:, 1]) if is_level else (lambda q: q[:, 1] >= 12, is_empty)
    )
    details = hitting_probability(TANDEM, *event, rtol=0.5, keep_paths=5, rng=11).details
    assert [path[-1, 1] for path in details["paths"]] == [12] * 5
    assert [scores[-1] for scores in details["path_scores"]] == [12 * is_level] * 5


def test_a_checkpoint_goes_on_with_the_same_score(tmp_path):
    def run(rtol, **more):
        walk = Recurrence(np.add, 0.0)
        return hitting_probability(walk, lambda x: x >= 14, None, 9, rtol=rtol, rng=12, **more)

    run(0.3, checkpoint=tmp_path / "run")
    assert run(0.2, checkpoint=tmp_path / "run").value == run(0.2, workers=2).value


def test_every_instruction_set_learns_the_same_score():
    output_on_each_instruction_set("""
        import numpy as np, stocsim as ss
        walks = ss.processes.Recurrence(np.add, np.zeros(3), noise_dim=3)
        est = ss.rare.hitting_probability(walks, lambda x: x[:, 1] - 8, None, 5, n=2e4, rng=1)
        print(est.value.hex(), est.details["levels"].tobytes().hex())
    """)
