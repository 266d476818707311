"""How often the intervals of `smc` hold the exact log evidence and posterior mean."""

import numpy as np
from scipy import special, stats

import stocsim as ss
from harness import heading, repeat, table


def regression():
    rng = np.random.default_rng(1)
    design = rng.standard_normal((50, 20))
    y = design @ rng.standard_normal(20) + rng.standard_normal(50)

    def log_likelihood(b):
        return -((y - b @ design.T) ** 2).sum(axis=1) / 2 - 25 * np.log(2 * np.pi)

    evidence = stats.multivariate_normal(cov=design @ design.T + np.eye(50)).logpdf(y)
    mean = np.linalg.solve(design.T @ design + np.eye(20), y @ design)[0]
    return log_likelihood, [stats.norm()] * 20, evidence, mean


def mixture(dim, weights, centres, widths):
    """Under the prior N(0, 5^2) on each coordinate."""
    weights, centres, widths = map(np.array, (weights, centres, widths))
    offsets = np.log(weights) - dim * np.log(widths * np.sqrt(2 * np.pi))

    def log_likelihood(x):
        terms = zip(offsets, centres, widths, strict=True)
        return np.logaddexp(*(a - ((x - c) ** 2).sum(axis=1) / (2 * w * w) for a, c, w in terms))

    logs = np.log(weights) + dim * stats.norm.logpdf(centres, 0, np.hypot(5, widths))
    mean = special.softmax(logs) @ (centres * 25 / (25 + widths**2))
    return log_likelihood, [stats.norm(0, 5)] * dim, special.logsumexp(logs), mean


def share(estimates, exact):
    covered = np.mean([low <= exact <= high for low, high in (e.interval() for e in estimates)])
    return f"{covered:.1%}{'' if 0.92 <= covered <= 0.98 else ' **missed**'}"


def row(name, seeds, problem):
    log_likelihood, prior, evidence, mean = problem

    def run(seed):
        fit = ss.mcmc.smc(log_likelihood, prior, rng=seed)
        return fit.log_evidence, fit.estimate("x[0]")

    logs, means = zip(*repeat(run, seeds), strict=True)
    return [
        name,
        seeds,
        share(logs, evidence),
        f"{max(np.ptp(e.interval()) / 2 for e in logs):.3f}",
        share(means, mean),
        f"{np.mean([e.n for e in logs]):.2g}",
        f"{np.mean([bool(e.warnings) for e in logs]):.1%}",
    ]


PROBLEMS = [
    ("Conjugate regression, 20-D", 100, regression()),
    ("0.3 N(-4, I) + 0.7 N(4, I), 2-D", 200, mixture(2, [0.3, 0.7], [-4, 4], [1, 1])),
    ("N(-3, I) and N(3, 0.3^2 I) equally, 10-D", 100, mixture(10, [0.5, 0.5], [-3, 3], [1, 0.3])),
]

if __name__ == "__main__":
    heading(
        "Sequential Monte Carlo",
        """95% intervals of `smc` with its defaults, which ask for the log evidence to +-0.1. The
        mixtures are likelihoods under the prior N(0, 5^2) on each coordinate.""",
    )
    columns = ["Log evidence covered", "Largest half-width", "Mean covered", "Mean n", "Warned"]
    table(["Problem", "Seeds", *columns], (row(*problem) for problem in PROBLEMS))
