"""The law after n steps, and how fast it forgets the start."""

from typing import Any

import numpy as np
from scipy.sparse import linalg

from stocsim._core.watch import Watch
from stocsim._typing import Floats, Ints
from stocsim.processes._finite_chains._matrices import Matrix, diagonal, off_diagonal, row_sums
from stocsim.processes._finite_chains._solving import can_eliminate

MOST_DENSE = 2000  # states, for powers of the matrix and for all its eigenvalues
_MOST_PRODUCTS = 3e10
_CALL_COST = 3000  # of one sparse product, counted in multiplications


def evolve(matrix: Matrix, laws: Floats, steps: int, watch: Watch | None = None) -> Floats:
    """Each row of ``laws`` after this many steps. No subtraction occurs."""
    n = matrix.shape[0]
    stepwise = steps * (float(matrix.nnz) * len(laws) + _CALL_COST)
    # BLAS does about twenty products in the time of a sparse one.
    if n <= MOST_DENSE and stepwise > steps.bit_length() * (n**3 / 10 + 3 * _CALL_COST):
        power = matrix.toarray()
        while steps:
            if watch:
                watch.spend(0)
            if steps % 2:
                laws = _product(laws, power)
            steps //= 2
            power = _product(power, power) if steps else power
        return laws
    if stepwise > _MOST_PRODUCTS and n > MOST_DENSE:
        raise ValueError(
            f"steps times the entries of P must be at most {_MOST_PRODUCTS:g} for a chain of more "
            f"than {MOST_DENSE} states; see stationary for the limit"
        )
    forward, columns = matrix.T, laws.T
    for _ in range(steps):
        columns = forward @ columns
    return (columns / columns.sum(axis=0)).T


def every_start(n: int) -> Floats:
    if n > MOST_DENSE:
        raise ValueError(
            f"the worst start is found only for up to {MOST_DENSE} states; give start or initial"
        )
    return np.eye(n)


def distances(matrix: Matrix, laws: Floats, limit: Floats, steps: Ints) -> Floats:
    """The largest total-variation distance from ``limit`` at each of the increasing steps."""
    found = []
    for gap in np.diff(steps, prepend=0).tolist():
        laws = evolve(matrix, laws, gap)
        found.append(_distance(laws, limit))
    return np.array(found)


def mixing_time(matrix: Matrix, laws: Floats, limit: Floats, epsilon: float) -> int:
    """The distance never rises, so powers of two bracket the answer and then spell it out."""
    if _distance(laws, limit) <= epsilon:
        return 0
    if matrix.shape[0] > MOST_DENSE:
        forward, law, most = matrix.T, laws[0], int(_MOST_PRODUCTS / 3 / matrix.nnz)
        for steps in range(1, most + 1):
            law = forward @ law
            if _distance(law[None], limit) <= epsilon:
                return steps
        raise RuntimeError(f"the mixing time exceeds {most:,} steps, the most that are tried")
    powers = [matrix.toarray()]
    while _distance(laws @ powers[-1], limit) > epsilon:
        if len(powers) > 62:
            raise OverflowError("the mixing time exceeds 2**62 steps")
        powers.append(_product(powers[-1], powers[-1]))
    steps = 0
    for exponent in reversed(range(len(powers) - 1)):
        if _distance(later := _product(laws, powers[exponent]), limit) > epsilon:
            laws, steps = later, steps + 2**exponent
    return steps + 1


def spectral_gap(matrix: Matrix, symmetric: bool) -> float:
    """Of an aperiodic chain with one recurrent class; ``symmetric`` if irreducible and reversible.

    It comes from the eigenvalues m of I - P, whose diagonal is the sum of the other entries. A
    chain that seldom moves thus keeps the relative accuracy of its gap.
    """
    n = matrix.shape[0]
    if n == 1:
        return 1.0
    moves = off_diagonal(matrix)
    rates = row_sums(moves)
    if symmetric:  # similar to P, by the root of the stationary law
        moves = moves.sqrt().multiply(moves.T.sqrt())
    generator = (diagonal(rates) - moves).tocsc()
    if n <= MOST_DENSE:
        values = (np.linalg.eigvalsh if symmetric else np.linalg.eigvals)(generator.toarray())
    else:
        try:
            values = _extreme_eigenvalues(matrix, generator, rates, symmetric)
        except linalg.ArpackError as error:
            raise RuntimeError(
                "the eigenvalues that decide the spectral gap are too clustered to find; "
                "use total_variation or mixing_time"
            ) from error
    values = np.delete(values, np.abs(values).argmin())
    # 1 - |1 - m|, without the cancellation.
    gaps = (2 * values.real - np.abs(values) ** 2) / (1 + np.abs(1 - values))
    return float(np.clip(gaps.min(), 0, 1))


def _extreme_eigenvalues(matrix: Matrix, generator: Any, rates: Floats, symmetric: bool) -> Any:
    n = len(rates)
    options = {
        "v0": np.random.default_rng(0).random(n),
        "maxiter": min(max(int(_MOST_PRODUCTS / 100 / (matrix.nnz + 10 * n)), 20), 2000),
        "return_eigenvectors": False,
    }
    if not symmetric:
        return 1 - linalg.eigs(matrix, 3, ncv=40, tol=1e-8, **options)

    inverting = can_eliminate(matrix)

    def nearest(edge: float, k: int, tol: float) -> Floats:
        """The k eigenvalues nearest to a point just outside the spectrum."""
        if not inverting:
            which = "LA" if edge > 0 else "SA"
            shifted = generator + diagonal(np.ones(n))  # ARPACK's tolerance is relative
            return linalg.eigsh(shifted, k, which=which, ncv=40, tol=tol * 1e-4, **options) - 1
        shifted = (generator - diagonal(np.full(n, edge))).tocsc()
        factors = linalg.splu(
            shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        inverse = linalg.LinearOperator((n, n), factors.solve, dtype=np.float64)
        return linalg.eigsh(generator, k, sigma=edge, OPinv=inverse, tol=tol, **options)

    values = nearest(-1e-13 * rates.max(), 2, 1e-4)
    # The other end of the spectrum, which is at most 2 * rates.max(), matters only if near 2.
    if 2 * rates.max() > 2 - values.max():
        top = nearest(2 + 1e-13, 1, 1e-2)
        if 2 - top[0] < 2 * values.max():
            values = np.append(values, nearest(2 + 1e-13, 1, 1e-4))
    return values


def _product(left: Floats, right: Floats) -> Floats:
    """Rescaled, or the rounding of the row sums would double with each squaring."""
    product = left @ right
    product[product < 1e-300] = 0  # subnormals are very slow
    return product / product.sum(axis=1, keepdims=True)


def _distance(laws: Floats, limit: Floats) -> float:
    return float(np.abs(laws - limit).sum(axis=1).max() / 2)
