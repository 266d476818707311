"""NUTS on three standard posteriors, against nutpie and NumPyro."""

import os
import time
import warnings

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"

import jax
import jax.numpy as jnp
import numba
import numpy as np
import numpyro.infer.hmc
import nutpie
from numba import types
from nutpie import _lib
from nutpie.sample import CompiledModel

import stocsim as ss
from harness import heading, speedup, table

jax.config.update("jax_enable_x64", True)
CHAINS, WARMUP, DRAWS = 4, 1000, 1000
MOST_SEEDS, SECONDS = 9, 1.5  # for one library on one posterior


def gaussian():
    """Deviations from 0.01 to 100."""
    precision = np.geomspace(0.01, 100, 100) ** -2

    def log_density(x):
        total = 0.0
        for j in range(100):
            total -= precision[j] * x[j] * x[j] / 2
        return total

    def gradient(x):
        return -precision * x

    def both(x, out):
        total = 0.0
        for j in range(100):
            out[j] = -precision[j] * x[j]
            total += out[j] * x[j] / 2
        return total

    return 100, log_density, gradient, both, lambda x: -jnp.sum(precision * x * x) / 2


def rotated():
    """Deviations from 0.1 to 3 along random axes."""
    axes = np.linalg.qr(np.random.default_rng(1).standard_normal((100, 100)))[0]
    precision = (axes * np.geomspace(0.1, 3, 100) ** -2) @ axes.T

    def both(x, out):
        out[:] = -(precision @ x)
        return out @ x / 2

    def log_density(x):
        return -(x @ (precision @ x)) / 2

    return 100, log_density, lambda x: -(precision @ x), both, log_density


def eight_schools():
    """mu ~ N(0, 5), tau ~ half-Cauchy(5), in the coordinates mu, log tau and eight scores."""
    y = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
    weight = np.array([15.0, 10, 16, 11, 9, 11, 10, 18]) ** -2

    def log_density(x):
        tau = np.exp(x[1])
        total = x[1] - np.log1p(tau * tau / 25) - x[0] * x[0] / 50
        for j in range(8):
            total -= (x[2 + j] ** 2 + weight[j] * (y[j] - x[0] - tau * x[2 + j]) ** 2) / 2
        return total

    @numba.njit
    def fill(x, out):
        tau, squares = np.exp(x[1]), 0.0
        out[0], out[1] = -x[0] / 25, 1 - 2 * tau * tau / (25 + tau * tau)
        for j in range(8):
            error = y[j] - x[0] - tau * x[2 + j]
            out[0] += weight[j] * error
            out[1] += weight[j] * error * tau * x[2 + j]
            out[2 + j] = weight[j] * error * tau - x[2 + j]
            squares += x[2 + j] ** 2 + weight[j] * error * error
        return tau, squares

    def gradient(x):
        out = np.empty(10)
        fill(x, out)
        return out

    def both(x, out):
        tau, squares = fill(x, out)
        return x[1] - np.log1p(tau * tau / 25) - x[0] * x[0] / 50 - squares / 2

    def traced(x):
        tau = jnp.exp(x[1])
        squares = jnp.sum(x[2:] ** 2 + weight * (y - x[0] - tau * x[2:]) ** 2)
        return x[1] - jnp.log1p(tau * tau / 25) - x[0] ** 2 / 50 - squares / 2

    return 10, log_density, gradient, both, traced


def logistic():
    """An intercept and 24 standardised covariates for 500 cases, with N(0, 2.5) priors."""
    rng = np.random.default_rng(1)
    lags = np.abs(np.subtract.outer(range(24), range(24)))
    design = np.c_[np.ones(500), rng.multivariate_normal(np.zeros(24), 0.7**lags, 500)]
    signs = np.where(rng.logistic(size=500) < design @ rng.normal(0, 0.4, 25), 1.0, -1.0)
    rows = np.ascontiguousarray(design * signs[:, None])

    def log_density(x):
        return -np.log1p(np.exp(-(rows @ x))).sum() - x @ x / 12.5

    def gradient(x):
        return (1 / (1 + np.exp(rows @ x))) @ rows - x / 6.25

    def both(x, out):
        odds = np.exp(-(rows @ x))
        out[:] = (odds / (1 + odds)) @ rows - x / 6.25
        return -np.log1p(odds).sum() - x @ x / 12.5

    def traced(x):
        return jnp.sum(jax.nn.log_sigmoid(rows @ x)) - x @ x / 12.5

    return 25, log_density, gradient, both, traced


def ours(dim, log_density, gradient):
    kernel = ss.mcmc.NUTS(ss.compiled(log_density), ss.compiled(gradient))
    ss.mcmc.sample(kernel, np.zeros(dim), 10, 10, rng=0)

    def run(seed, starts):
        trace = ss.mcmc.sample(kernel, starts, DRAWS, WARMUP, rng=seed)
        return trace.draws, trace.sample_stats["n_steps"].sum()

    return run


def with_nutpie(dim, both):
    """Through the C interface that its PyMC models use, so that no Python runs in a step."""
    fused, doubles = numba.njit(both, error_model="numpy"), types.CPointer(types.double)

    @numba.cfunc(types.int64(types.uint64, doubles, doubles, doubles, types.voidptr))
    def logp(n, x, out, value, data):
        value[0] = fused(numba.carray(x, n), numba.carray(out, n))
        return 0 if np.isfinite(value[0]) else 4

    @numba.cfunc(types.int64(types.uint64, types.uint64, doubles, doubles, types.voidptr))
    def expand(n, m, x, out, data):
        for j in range(n):
            out[j] = x[j]
        return 0

    class Model(CompiledModel):
        n_dim, shapes, coords = dim, {"x": (dim,)}, {}

        def _make_sampler(self, settings, init_mean, cores, progress_type, store):
            sizes = {}
            model = _lib.PyMcModel(
                _lib.LogpFunc(logp.address, 0, self),
                _lib.ExpandFunc(dim, dim, expand.address, 0, self),
                _lib.PyVariable.new_variables(["x"], ["float64"], [(dim,)], sizes, {}),
                dim, sizes, {}, lambda seed: np.random.default_rng(seed).uniform(-2, 2, dim), None,
            )  # fmt: skip
            return _lib.PySampler.from_pymc(settings, cores, model, progress_type, store)

    def run(seed, starts):
        found = nutpie.sample(
            Model(dims={}), draws=DRAWS, tune=WARMUP, chains=CHAINS, cores=1, seed=seed + 1,
            progress_bar=False, save_warmup=False,
        )  # fmt: skip
        return found.posterior["x"].values, found.sample_stats["n_steps"].values.sum()

    return run


def with_numpyro(dim, traced):
    """One compiled loop for each chain, which its MCMC class would compile again on every call."""
    start, step = numpyro.infer.hmc.hmc(lambda x: -traced(x), algo="NUTS")

    def chain(key, x0):
        def advance(state, _):
            state = step(state)
            return state, (state.z, state.num_steps)

        first = start(x0, WARMUP, trajectory_length=None, rng_key=key)
        return jax.lax.scan(advance, first, length=WARMUP + DRAWS)[1]

    chain = jax.jit(chain).lower(jax.random.PRNGKey(0), np.zeros(dim)).compile()

    def run(seed, starts):
        keys = jax.random.split(jax.random.PRNGKey(seed), CHAINS)
        draws, steps = map(np.array, zip(*map(chain, keys, starts), strict=True))
        return draws[:, WARMUP:], steps[:, WARMUP:].sum()

    return run


def measure(run, dim):
    """The medians of the least bulk effective size, per gradient and per second."""
    found = []
    enough = time.process_time() + SECONDS
    for seed in range(MOST_SEEDS):
        starts = np.random.default_rng(seed).uniform(-2, 2, (CHAINS, dim))
        began = time.process_time()
        draws, gradients = run(seed, starts)
        seconds = time.process_time() - began
        size = ss.mcmc.Trace(draws).ess.min()
        found.append([size / gradients, size / seconds])
        if time.process_time() > enough:
            break
    return np.median(found, axis=0)


def row(name, dim, log_density, gradient, both, traced):
    runs = ours(dim, log_density, gradient), with_nutpie(dim, both), with_numpyro(dim, traced)
    own, *peers = (measure(run, dim) for run in runs)
    best = np.max(peers, axis=0)
    return [
        name,
        " / ".join(f"{x[0]:.3f}" for x in (own, *peers)),
        speedup(own[0], best[0], 0.8),
        " / ".join(f"{x[1]:,.0f}" for x in (own, *peers)),
        speedup(own[1], best[1], 2),
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    heading(
        "NUTS",
        f"""{CHAINS} chains of {DRAWS} draws after {WARMUP} of warm-up, on one thread, in double
        precision and with each library's defaults. Figures are for stocsim / nutpie
        {nutpie.__version__} / NumPyro {numpyro.__version__}: the least bulk effective size among
        the coordinates, over the gradients after warm-up, and over the processor time of the whole
        call without compilation; medians over the seeds that fit in {SECONDS} s.
        Numba compiles stocsim's density and gradient, and for nutpie one function that shares
        their work; JAX compiles NumPyro's. The peers' default mass matrices are diagonal, and
        stocsim's is dense where that pays.""",
    )
    problems = {
        "100-D normal, deviations 0.01 to 100": gaussian,
        "100-D normal, deviations 0.1 to 3 along random axes": rotated,
        "Eight schools, non-centred": eight_schools,
        "Logistic regression, 25 coefficients, covariates correlated 0.7": logistic,
    }
    columns = [
        "Posterior",
        "Per gradient",
        "Against the better",
        "Per second",
        "Against the better",
    ]
    table(columns, (row(name, *make()) for name, make in problems.items()))
