"""Accuracy for few model calls, against the best method of OpenTURNS on each problem."""

import contextlib
import warnings

import numpy as np
import openturns as ot
from scipy import special

import otbenchmark_problems
import stocsim as ss
from harness import heading, table
from static_problems import PROBLEMS, SMOOTH, oscillator_problem

RUNS, OTBENCHMARK_RUNS = 20, 10
RTOL, MAX_N = 0.1, 3000
GRID = np.linspace(-37, 37, 74_001)  # on which the peer's maps from normals are tabulated


class Peer:
    """OpenTURNS on a problem in normal inputs. Each method returns its estimate."""

    def __init__(self, score, law, threshold, most):
        self.most = most
        self.calls, self.width, self.normal = 0, len(law), ot.Normal(len(law))

        tails = special.ndtr(-np.abs(GRID))
        maps = [
            (
                np.array([each is part for each in law]),
                np.where(GRID < 0, part.ppf(tails), part.isf(tails)),
            )
            for part in set(law)
        ]

        def gap(z):
            z = np.asarray(z)
            self.calls += len(z)
            if self.calls > self.most:
                raise RuntimeError("far too many calls")
            x = np.empty(z.shape)
            for own, values in maps:
                x[:, own] = np.interp(z[:, own], GRID, values)
            return (score(x) - threshold)[:, None]

        function = ot.PythonFunction(self.width, 1, func_sample=gap)
        self.unit = abs(gap(np.zeros((1, self.width)))[0, 0]) / 20  # of the score
        steps = [1e-5] * self.width
        function.setGradient(
            ot.NonCenteredFiniteDifferenceGradient(steps, function.getEvaluation())
        )
        output = ot.CompositeRandomVector(function, ot.RandomVector(self.normal))
        self.event = ot.ThresholdEvent(output, ot.GreaterOrEqual(), 0)

    def _sample(self, experiment, calls):
        algorithm = ot.ProbabilitySimulationAlgorithm(self.event, experiment)
        algorithm.setBlockSize(max(calls - self.calls, 2))
        algorithm.setMaximumOuterSampling(1)
        algorithm.run()
        return algorithm.getResult().getProbabilityEstimate()

    def crude(self, calls):
        return self._sample(ot.MonteCarloExperiment(), calls)

    def form_and_sampling(self, calls):
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint([0.01] * self.width)
        solver.setMaximumIterationNumber(max(calls // (2 * self.width + 8), 2))
        solver.setMaximumAbsoluteError(1e-2)
        solver.setMaximumRelativeError(1e-2)
        solver.setMaximumConstraintError(self.unit)
        solver.setMaximumResidualError(self.unit)
        solver.setCheckStatus(False)
        form = ot.FORM(solver, self.event)
        form.run()
        proposal = ot.Normal(form.getResult().getStandardSpaceDesignPoint(), [1] * self.width)
        return self._sample(ot.ImportanceSamplingExperiment(proposal), calls)

    def _by_stages(self, algorithm, calls):
        algorithm.setBlockSize(max(calls // 40, 2) * 10)
        algorithm.setMaximumOuterSampling(1)
        algorithm.run()
        return algorithm.getResult().getProbabilityEstimate()

    def subset(self, calls):
        return self._by_stages(ot.SubsetSampling(self.event), calls)

    def cross_entropy(self, calls):
        algorithm = ot.StandardSpaceCrossEntropyImportanceSampling(self.event, 0.25)
        return self._by_stages(algorithm, calls)

    def directional(self, calls):
        algorithm = ot.DirectionalSampling(self.event, ot.MediumSafe(), ot.OrthogonalDirection())
        algorithm.setMaximumOuterSampling(calls)
        algorithm.setMaximumCoefficientOfVariation(0)
        algorithm.setStopCallback(lambda: self.calls >= calls)
        algorithm.run()
        return algorithm.getResult().getProbabilityEstimate()


METHODS = {
    "crude": Peer.crude,
    "FORM, sampling": Peer.form_and_sampling,
    "subset": Peer.subset,
    "cross-entropy": Peer.cross_entropy,
    "directional": Peer.directional,
}


def rmse(values, exact):
    return float(np.sqrt(np.mean((np.divide(values, exact) - 1) ** 2)))


def best_peer(event, exact, calls, runs):
    """By calls times squared error, among the methods that give an answer in every run."""
    found = []
    for name, method in METHODS.items():
        peer, values, spent = Peer(*event, 20 * calls), [], []
        with contextlib.suppress(RuntimeError, TypeError):
            for seed in range(runs):
                ot.RandomGenerator.SetSeed(seed)
                peer.calls = 0
                values.append(method(peer, calls))
                spent.append(peer.calls)
            if any(values):
                found.append((np.mean(spent), rmse(values, exact), name))
    if not found:
        return ["none", "", ""]
    spent, error, name = min(found, key=lambda each: each[0] * each[1] ** 2)
    return [name, f"{spent:,.0f}", f"{error:.1%}"]


def compare(name, event, exact, runs, **goal):
    """A row of the table, and the counts of runs that converged and that covered."""
    estimates = [ss.rare.probability(*event, rng=seed, **goal) for seed in range(runs)]
    calls = round(np.mean([each.n for each in estimates]))
    converged = sum(each.converged for each in estimates)
    covered = sum(low <= exact <= high for low, high in (each.interval() for each in estimates))
    error = rmse([each.value for each in estimates], exact)
    row = [name, f"{exact:.3g}", f"{calls:,}", f"{error:.1%}", f"{covered} of {runs}"]
    return [*row, *best_peer(event, exact, calls, 10)], converged, covered


def fixed_budgets():
    problems = {name: (problem, 500) for name, problem in SMOOTH.items()}
    problems["Four branches"] = PROBLEMS["Four branches"], 200
    problems["Oscillator"] = oscillator_problem(), 200
    problems["Oscillator, weaker pulse"] = oscillator_problem((0.6, 0.1)), 200
    for name, ((*event, exact), n) in problems.items():
        yield compare(name, event, exact, RUNS, n=n)[0]


def otbenchmark():
    otbenchmark_problems.checked_originals()
    for name, (g, law, exact) in otbenchmark_problems.PROBLEMS.items():
        event = (lambda x, g=g: -g(x)), law, 0
        yield compare(name, event, exact, OTBENCHMARK_RUNS, rtol=RTOL, max_n=MAX_N)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ss.ReliabilityWarning)
    ot.Log.Show(ot.Log.NONE)
    heading(
        "Failure probabilities in few calls",
        f"""The default method, {RUNS} runs each. The target is a relative RMSE of 10%. The peer is
        the best, by calls times squared error, of five methods of OpenTURNS {ot.__version__} that
        are offered the same calls: crude sampling, FORM with importance sampling, and subset,
        cross-entropy and directional sampling.""",
    )
    columns = ["Problem", "Exact", "Calls", "RMSE", "Covered", "Peer", "Its calls", "Its RMSE"]
    table(columns, fixed_budgets())
    rows, converged, covered = zip(*otbenchmark(), strict=True)
    print(
        f"The problems of otbenchmark at `rtol={RTOL}, max_n={MAX_N}`, {OTBENCHMARK_RUNS} runs "
        f"each. On average {sum(converged) / OTBENCHMARK_RUNS:.1f} of {len(rows)} converge (target "
        f"20), and {np.mean(covered) / OTBENCHMARK_RUNS:.0%} of the intervals cover (target 92%).\n"
    )
    table(columns, rows)
