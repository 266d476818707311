"""The arguments, results and errors of the laws beyond the basic ones, next to NumPy's."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import mutually_broadcastable_shapes

import stocsim as ss
from support import interrupted_after

ONE_VARIATE_EACH = {
    "lognormal": (1, 2),
    "standard_cauchy": (),
    "gumbel": (1, 2),
    "laplace": (1, 2),
    "logistic": (1, 2),
    "pareto": (3,),
    "weibull": (3,),
    "rayleigh": (3,),
    "triangular": (1, 2, 4),
    "geometric": (0.25,),
}
UNIVARIATE = ONE_VARIATE_EACH | {
    "standard_gamma": (3,),
    "gamma": (3, 2),
    "beta": (3, 2),
    "chisquare": (3,),
    "standard_t": (3,),
    "f": (3, 2),
    "poisson": (30,),
    "binomial": (100, 0.25),
    "negative_binomial": (5, 0.25),
    "hypergeometric": (50, 70, 30),
}
LAWS = UNIVARIATE | {"dirichlet": ([1, 2],), "multivariate_normal": ([1, 2], [[2, 1], [1, 2]])}


def evaluate(call, rng):
    names = {"rng": rng, "np": np, "inf": np.inf, "nan": np.nan, "I": np.eye(2)}
    return eval(f"rng.{call}", names)


def assert_same_kind(call):
    ours, numpys = call(ss.default_rng(1)), call(np.random.default_rng(1))
    assert type(ours) is type(numpys)
    assert (np.shape(ours), np.asarray(ours).dtype) == (np.shape(numpys), np.asarray(numpys).dtype)


@pytest.mark.parametrize("method", LAWS)
def test_results_have_numpys_type_and_shape(method):
    for size in (None, (), 0, 3, np.int8(3), [2, 0], (300, 2)):
        assert_same_kind(lambda rng, size=size: getattr(rng, method)(*LAWS[method], size=size))
    if UNIVARIATE.get(method):
        first, *others = LAWS[method]
        for shape, size in [((), None), (1, None), (0, None), ((2, 1), (4, 2, 3)), (1, 500)]:
            arguments = np.full(shape, first), *others, size
            assert_same_kind(lambda rng, arguments=arguments: getattr(rng, method)(*arguments))


@pytest.mark.parametrize(
    "call",
    [
        "standard_gamma(2, dtype='f4')",
        "standard_gamma([2, 3], dtype=np.float32)",
        "standard_gamma(2, out=np.empty((2, 3)))",
        "standard_gamma([2, 3], (4, 2), 'f4', np.empty((4, 2), 'f4'))",
        "poisson()",
        "binomial(5.0, 0.5)",
        "binomial(True, 1)",
        "binomial(np.uint64(5), [0.5])",
        "dirichlet([])",
        "dirichlet([3], 40)",
        "multivariate_normal([0, 0], I, 3, method='cholesky')",
        "multivariate_normal([0, 0], 0 * I, 3)",
        "choice(2, p=[0.5, 0.5])",
        "choice(2, (20, 20), p=np.float32([0.3, 0.7]))",
        "choice(['a', 'b'], 200, p=[0.5, 0.5])",
        "choice(I, [200], p=[0.5, 0.5], axis=-1)",
        "choice(200, 200, False, np.full(200, 0.005))",
        "choice(5, 200)",
    ],
)
def test_other_results_have_numpys_type_and_shape(call):
    assert_same_kind(lambda rng: evaluate(call, rng))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("standard_gamma(-0.0)", "shape < 0"),
        ("standard_gamma(1, dtype=int)", "dtype"),
        ("standard_gamma([1, 2], out=np.empty(3))", "shape"),
        ("standard_gamma([1, 2], out=np.empty((2, 2), order='F'))", "out"),
        ("gamma(1, [1, -1])", "scale < 0"),
        ("gamma([1, 2], [1, 2, 3])", "broadcast"),
        ("gamma([1, 2], size=3)", "size"),
        ("gamma(1, size=-1)", "size"),
        ("beta(0, 1)", "a <= 0"),
        ("beta(1, 'x')", "b must"),
        ("chisquare(0)", "df <= 0"),
        ("standard_t([-1])", "df <= 0"),
        ("f(1, 0)", "dfden <= 0"),
        ("lognormal(0, -1)", "sigma < 0"),
        *[(f"{name}(0, -1)", "scale < 0") for name in ("gumbel", "laplace", "logistic")],
        ("pareto(0)", "a <= 0"),
        ("weibull(-1)", "a < 0"),
        ("rayleigh(-1)", "scale < 0"),
        ("triangular(2, 1, 3)", "left > mode"),
        ("triangular(1, [2, 4], 3)", "mode > right"),
        ("triangular(1, 1, 1)", "left == right"),
        ("poisson(-1)", "lam < 0"),
        ("poisson(nan)", "lam"),
        ("poisson([1, 1e19])", "lam value too large"),
        ("binomial(-1, 0.5)", "n < 0"),
        ("binomial([3, -1], 0.5)", "n < 0"),
        ("binomial(2**63, 0.5)", "n must"),
        ("binomial([1, 2**70], 0.5)", "n must"),
        ("binomial(inf, 0.5)", "n must"),
        ("binomial(nan, 0.5)", "n must"),
        ("binomial(1, 1.5)", "p > 1"),
        ("geometric(0)", "p <= 0"),
        ("negative_binomial(0, 0.5)", "n <= 0"),
        ("negative_binomial(1, 0)", "p <= 0"),
        ("negative_binomial(1, 1e-19)", "n too large or p too small"),
        ("negative_binomial([1, 1e19], 0.5)", "n too large or p too small"),
        ("hypergeometric(1, 1, 3)", r"ngood \+ nbad < nsample"),
        ("hypergeometric(1, [1, 5], 3)", r"ngood \+ nbad < nsample"),
        ("hypergeometric(1, -1, 0)", "nbad < 0"),
        ("hypergeometric(2**55, 2**55, 10)", "less than 1000000000"),
        ("dirichlet([1, -1])", "alpha < 0"),
        ("dirichlet([[1, 1]])", "alpha"),
        ("dirichlet(1)", "alpha"),
        ("dirichlet([1, 1], -1)", "size"),
        ("multivariate_normal(0, 1)", "mean"),
        ("multivariate_normal([0], I)", "mean and cov"),
        ("multivariate_normal([0, 0], [[1, 0]])", "cov"),
        ("multivariate_normal([0, 0], 1j * I)", "cov"),
        ("multivariate_normal([0, 0], I, method='x')", "method"),
        ("multivariate_normal([0, 0], I, check_valid='x')", "check_valid"),
        ("multivariate_normal([0, 0], np.ones((2, 2)), method='cholesky')", "positive definite"),
        ("choice(3, 200, p=[0.5, 0.5])", "same size"),
        ("choice(2, 200, p=[0.5, 0.6])", "sum to 1"),
        ("choice(2, 200, p=[1.5, -0.5])", "non-negative"),
        ("choice(2, 200, p=[nan, 1])", "NaN"),
        ("choice(2.0, 200, p=[0.5, 0.5])", "a must"),
        ("choice(2, (-20, -20), p=[0.5, 0.5])", "size"),
    ],
)
def test_errors_have_numpys_type_and_draw_nothing(call, message):
    with pytest.raises(Exception) as numpys:
        evaluate(call, np.random.default_rng(1))
    rng = ss.default_rng(1)
    with pytest.raises(numpys.type, match=message):
        evaluate(call, rng)
    if message not in ("check_valid", "positive definite"):  # which NumPy checks after drawing
        assert rng.random() == ss.default_rng(1).random()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("gamma(0, inf)", "shape and scale"),
        ("gamma([1, inf], 0)", "shape and scale"),
        ("beta(inf, inf)", "a and b"),
        ("lognormal(inf, inf)", "mean and sigma"),
        ("triangular(-inf, 0, 1)", "right - left"),
        ("triangular([-1e308], 0, 1e308)", "right - left"),
        ("binomial(5.5, 0.5)", "n must hold whole numbers"),
        ("dirichlet([0, 0])", "alpha"),
        ("dirichlet([1, inf])", "alpha"),
        ("dirichlet([1, nan])", "alpha"),
        ("multivariate_normal([0, nan], I)", "mean"),
        ("multivariate_normal([0], [[inf]])", "cov"),
    ],
)
def test_what_has_no_law_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        evaluate(call, ss.default_rng(1))


@pytest.mark.parametrize("method", UNIVARIATE)
def test_nan_is_refused_and_any_array_like_is_taken(method):
    parameters = UNIVARIATE[method]
    for j, value in enumerate(parameters):

        def draw(replacement, j=j):
            arguments = *parameters[:j], replacement, *parameters[j + 1 :]
            return getattr(ss.default_rng(1), method)(*arguments)

        for bad in (np.nan, [value, np.nan]):
            with pytest.raises(ValueError, match="NaN"):
                draw(bad)
        clean = np.full(6, value)
        strided, frozen = np.full(12, value)[::-2], np.broadcast_to(value, 6)
        for like in (list(clean), clean.astype("f4"), clean.astype(">f8"), strided, frozen):
            np.testing.assert_array_equal(draw(like), draw(clean), strict=True)
        np.testing.assert_array_equal(draw(pd.Series(clean, range(6, 0, -1))), draw(clean))


@given(mutually_broadcastable_shapes(num_shapes=3, max_dims=4, max_side=9), st.integers(1, 40))
def test_parameters_broadcast(shapes, copies):
    rng = ss.default_rng(1)
    corners = [k + rng.random(shape) for k, shape in enumerate(shapes.input_shapes)]
    size = (copies, *shapes.result_shape)
    dense = [np.broadcast_to(corner, size).ravel() for corner in corners]
    np.testing.assert_array_equal(
        ss.default_rng(2).triangular(*corners, size).ravel(), ss.default_rng(2).triangular(*dense)
    )


@pytest.mark.parametrize("method", ONE_VARIATE_EACH)
def test_splitting_a_call_changes_nothing(method):
    parameters, draw = ONE_VARIATE_EACH[method], getattr(ss.default_rng(3), method)
    parts = [draw(*parameters, 700), [draw(*parameters)], draw(*([p] * 9 for p in parameters), 9)]
    whole = getattr(ss.default_rng(3), method)(*parameters, 710)
    np.testing.assert_array_equal(np.concatenate(parts), whole)


@pytest.mark.parametrize("method", LAWS)
def test_an_engine_that_gives_only_zeros_never_hangs_a_call(method):
    engine = np.random.MT19937(1)
    engine.state = {"bit_generator": "MT19937", "state": {"key": np.zeros(624, "u4"), "pos": 0}}
    try:
        x = getattr(ss.Generator(engine), method)(*LAWS[method], 100)
    except RuntimeError as error:
        assert "too far from random" in str(error)
    else:
        assert not np.isnan(x).any()


@pytest.mark.parametrize("call", ["poisson(1e12, 10**8)", "dirichlet([0.5] * 10**4, 10**4)"])
def test_ctrl_c_ends_a_long_call(call):
    rng = ss.default_rng(1)
    with interrupted_after(0.01):
        evaluate(call, rng)
    assert 0 <= rng.random() < 1
