"""The elementary functions of compiled models: their errors, their edges and their bits."""

import hashlib
import itertools
import math

import mpmath as mp
import numba
import numpy as np
import pytest
from scipy import special

import stocsim as ss
from machine_code import evaluate, llvm_of
from stocsim._core import cpu

pytest.importorskip("numba", "0.62")

MOST = np.finfo(float).max
# The bounds that the manual states, in units in the last place.
ULPS = {
    **dict.fromkeys(["exp", "exp2", "log", "log2", "log10", "log1p", "sin", "cos", "pow"], 1),
    **dict.fromkeys(["expm1", "cosh", "hypot", "erf"], 2),
    **dict.fromkeys(["tan", "sinh", "tanh", "asinh", "acosh", "atanh"], 3),
    **dict.fromkeys(["asin", "acos", "atan", "atan2"], 3),
    "erfc": 4,
    **dict.fromkeys(["gamma", "lgamma"], 10),
}
BINARY = ("pow", "hypot", "atan2")
EXACT = {
    "exp2": lambda x: 2**x,
    "log2": lambda x: mp.log(x, 2),
    "pow": mp.power,
    "lgamma": lambda x: mp.loggamma(x).real,
}
REFERENCE = {"erf": special.erf, "erfc": special.erfc, "gamma": special.gamma}
REFERENCE["lgamma"] = lambda x: np.where(x == -np.inf, np.inf, special.gammaln(x))


def all_functions(p):
    x, y = p[0], p[1]
    return (
        *(math.exp(x), np.exp2(x), np.log(x), np.log2(x), math.log10(x), math.log1p(x)),
        *(np.sin(x), math.cos(x), x**y, np.expm1(x), math.cosh(x), math.hypot(x, y), math.erf(x)),
        *(math.tan(x), np.sinh(x), math.tanh(x), np.arcsinh(x), math.acosh(x), np.arctanh(x)),
        *(math.asin(x), np.arccos(x), math.atan(x), np.arctan2(x, y)),
        *(math.erfc(x), math.gamma(x), math.lgamma(x)),
    )


MODEL = ss.compiled(all_functions)


def ours(name, *arguments):
    points = np.column_stack(np.broadcast_arrays(arguments[0], arguments[-1]))
    return evaluate(MODEL, points)[list(ULPS).index(name)]


def arguments_of(name, n=150):
    """Ordinary ones, any double at all, and those at which the function is hard."""
    rng = ss.default_rng(1)

    def anywhere():
        return rng.integers(0x7FF0 << 48, size=n).view(float) * rng.choice([-1, 1], n)

    near_one = 1 + rng.uniform(-1, 1, n) * 0.5 ** rng.integers(53, size=n)
    x = [rng.uniform(-size, size, n) for size in (1, 2, 6, 30)]
    x += [anywhere(), near_one, -near_one, near_one - 1, rng.uniform(0, 1e-308, n // 10)]
    if name in ("exp", "expm1", "sinh", "cosh"):
        x += [rng.uniform(-746, -700, n), rng.uniform(700, 711, n)]
    elif name in ("exp2", "gamma", "lgamma"):
        x += [rng.uniform(-1, 1, n) * (1080 if name == "exp2" else 185)]
        x += [near_one - rng.integers(20, size=n), near_one + 1]
    elif name in ("sin", "cos", "tan"):
        x += [np.pi / 2 * (rng.integers(2**44, size=n) >> rng.integers(44, size=n))]
        x += [[6381956970095103 * 2.0**797, 2.0**36, MOST]]  # the nearest of all to a multiple
    x = np.concatenate(x)
    if name not in BINARY:
        return (x,)
    y = np.where(rng.random(len(x)) < 0.7, rng.uniform(-9, 9, len(x)), rng.permutation(x))
    if name != "pow":
        return x, y
    x = x[(x != 1) & (x != 0)]
    wide = rng.uniform(-745, 709, len(x)) / (np.log(np.abs(x)) + 1e-300)
    return np.abs([*x, *x]), np.concatenate([y[: len(x)], wide])


def errors(name, arguments):
    found = ours(name, *arguments)
    with np.errstate(all="ignore"):
        rough = REFERENCE.get(name, getattr(np, name, None))(*arguments)
    is_real = ~np.isnan(rough)
    assert np.array_equal(np.isnan(found), ~is_real)
    for value, limit, *point in zip(found, rough, *arguments, strict=True):
        if np.isnan(value):
            continue
        if value == limit and (np.isinf(value) or (value == 0 and abs(point[0]) > 200)):
            continue
        if name == "erfc" and abs(point[0]) > 200:
            yield abs(value - limit) / 5e-324
            continue
        exact = EXACT.get(name, getattr(mp, name, None))(*map(mp.mpf, point))
        size = max(abs(exact), 1) if name == "lgamma" else abs(exact)
        yield float(abs(mp.mpf(value) - exact) / math.ulp(float(min(size, MOST))))


@pytest.mark.parametrize("name", ULPS)
def test_error_is_within_the_stated_bound(name):
    with mp.workprec(100):
        assert max(errors(name, arguments_of(name))) < ULPS[name]


EDGES = [0.0, 5e-324, 1e-300, 0.5, 1.0, 2.0, 3.0, 2.5, 1e15 + 1, 1e300, MOST, np.inf, np.nan]
EDGES += [-value for value in EDGES]


@pytest.mark.parametrize("name", ULPS)
def test_edges_are_those_of_the_c_library(name):
    arguments = np.transpose(list(itertools.product(EDGES, repeat=1 + (name in BINARY))))
    found = ours(name, *arguments)
    with np.errstate(all="ignore"):
        expected = REFERENCE.get(name, getattr(np, name, None))(*arguments)
    if name == "lgamma":  # SciPy's overflows
        expected[np.abs(arguments[0]) == 5e-324] = -math.log(5e-324)
    np.testing.assert_allclose(found, expected, rtol=4e-15, atol=0)
    is_number = ~np.isnan(expected)
    assert np.array_equal(np.signbit(found[is_number]), np.signbit(expected[is_number]))


def test_results_that_a_double_holds_are_exact():
    k = np.arange(-1074.0, 1024)
    assert (
        ours("exp2", k).tolist()
        == ours("pow", 2.0, k).tolist()
        == np.ldexp(1.0, k.astype(int)).tolist()
    )
    assert ours("log2", np.ldexp(1.0, k.astype(int))).tolist() == k.tolist()
    assert ours("log10", [float(10**n) for n in range(23)]).tolist() == list(range(23))
    cases = [(b, n) for b in range(-40, 41) for n in range(34) if abs(b) ** n < 2**53]
    assert ours("pow", *np.transpose(cases)).tolist() == [b**n for b, n in cases]
    assert ours("gamma", np.arange(1, 24)).tolist() == [math.factorial(n) for n in range(23)]


def sample():
    """Made by arithmetic alone."""
    rng = ss.default_rng(2026)
    points = rng.uniform(-1, 1, (4000, 2)) * rng.choice([1, 3, 40, 800, 1e12, 1e300], (4000, 2))
    return np.concatenate([points, list(itertools.product(EDGES, EDGES))])


def digest(values):
    plain = np.where(np.isnan(values), np.nan, values).astype("<f8")
    return hashlib.sha256(plain.tobytes()).hexdigest()[:16]


BITS = "b8476c06376e4a07"  # a change alters what users' models give: it needs a changelog line


def test_a_point_has_the_same_bits_in_a_vector_and_alone():
    points = sample()
    assert digest(evaluate(MODEL, points)) == BITS
    assert digest(np.hstack([evaluate(MODEL, [point]) for point in points])) == BITS


@pytest.mark.parametrize("name", [name for name in cpu.AVAILABLE if name != cpu.IN_USE])
def test_every_instruction_set_gives_the_same_bits(name, monkeypatch):
    monkeypatch.setattr(cpu, "IN_USE", name)
    model = ss.compiled(all_functions)
    assert digest(evaluate(model, sample())) == BITS
    assert "<8 x double>" not in llvm_of(model)
    assert '"target-cpu"="x86-64"' in llvm_of(model)


def test_every_spelling_gives_our_function_and_other_numba_code_keeps_its_own():
    @numba.njit
    def helper(x):
        return np.tanh(x)

    def spellings(p):
        x = p[0]
        return (
            *(math.tanh(x), helper(x), np.tanh(p)[0], np.tanh(np.float32(x))),
            *(math.pow(x, 0.7), np.power(x, 0.7), x**0.5, x**2.0, x**-1.0, np.cbrt(-x)),
        )

    x = ss.default_rng(1).random(2000)
    tanh, power = ours("tanh", x), ours("pow", x, 0.7)
    narrow = ours("tanh", x.astype(np.float32)).astype(np.float32)
    *found, root = evaluate(ss.compiled(spellings), x)
    assert np.array_equal(found, [tanh, tanh, tanh, narrow, power, power, np.sqrt(x), x * x, 1 / x])
    np.testing.assert_allclose(root, -np.cbrt(x), rtol=5e-16)
    assert list(map(helper, x)) == list(map(math.tanh, x)) != tanh.tolist()
