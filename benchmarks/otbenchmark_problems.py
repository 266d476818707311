"""The 26 reliability problems of otbenchmark 0.2.1, in NumPy: name -> (g, law, exact).

Each fails where ``g <= 0``. Several values that the package stores are rounded or off, so these
were recomputed; ``python benchmarks/otbenchmark_problems.py`` checks them, and the functions
against the package's own. `make bench` installs it without its dependencies, since it pins an
old NumPy that it does not need.
"""

import math

import numpy as np
from scipy import integrate, special, stats

from static_problems import NORMAL, curved, four_branches, product_tail, total

N, ROOT2, low, high = stats.norm, math.sqrt(2), np.minimum, np.maximum
PLANE = [NORMAL] * 2


def lognormal(mean, deviation):
    variance = math.log1p((deviation / mean) ** 2)
    return stats.lognorm(math.sqrt(variance), scale=mean * math.exp(-variance / 2))


def gumbel(mean, deviation):
    scale = deviation * math.sqrt(6) / math.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def columns(g):
    return lambda x: g(*x.T)


def rp38(a, b, c, d, e, f, g):
    top = d * d - 4 * e * f * g * g + d * (f + 4 * e + 2 * f * g)
    return 155_900 - a * b**3 / (2 * c**3) * top / (d * e * (d + f + 2 * f * g))


def rp55(a, b):
    apart = np.abs(a - b)
    return low(0.2 + 0.6 * apart**4 - apart / ROOT2, 5 / ROOT2 - 2.2 - apart)


def rp60(a, b, c, d, e):
    return low(a - e, high(low(low(b, c), d) - e / 2, high(d, low(b, c)) - e))


def rp91(a, b, c, d, e):
    first = 0.847 + 0.96 * b + 0.986 * c - 0.216 * d + 0.077 * b * b + 0.11 * c * c
    first += 7 / 378 * d * d - c * b - 0.106 * b * d - 0.11 * c * d
    second = 84_000 * a / np.sqrt(c * c + d * d - c * d + 3 * e * e) - 1
    return low(low(first, second), 84_000 * a / np.abs(d) - 1)


def rp110(a, b):
    return low(np.where(a <= 3.5, 0.85 - 0.1 * a, 4 - a), np.where(b <= 2, 2.3 - b, 0.5 - 0.1 * b))


def rp77_exact():
    def given(c):
        return NORMAL.pdf(c - 4) * special.ndtr((c - 10) / math.sqrt(1.25) if c <= 5 else -c)

    return integrate.quad(given, -4, 12, points=[5], epsabs=0)[0]


PROBLEMS = {
    "RP8": (
        lambda x: total(x * [1, 2, 2, 1, -5, -5]),
        [*[lognormal(120, 12)] * 4, lognormal(50, 10), lognormal(40, 8)],
        7.8979e-4,
    ),
    "RP14": (
        columns(lambda a, b, c, d, e: a - 32 / (math.pi * b**3) * np.hypot(c * d / 4, e)),
        [stats.uniform(70, 10), N(39, 0.1), gumbel(1500, 350), N(400, 0.1), N(250_000, 35_000)],
        7.7285e-4,
    ),
    "RP22": (columns(lambda a, b: 2.5 - (a + b) / ROOT2 + 0.1 * (a - b) ** 2), PLANE, 4.2073e-3),
    "RP24": (
        columns(lambda a, b: 2.5 - 0.2357 * (a - b) + 0.00463 * (a + b - 20) ** 4),
        [N(10, 3)] * 2,
        2.86e-3,
    ),
    "RP25": (columns(lambda a, b: high(a * a - 8 * b + 16, b - 16 * a + 32)), PLANE, 4.1486e-5),
    "RP28": (
        columns(lambda a, b: a * b - 146.14),
        [N(78064, 11710), N(0.0104, 0.00156)],
        1.4533e-7,
    ),
    "RP31": (columns(lambda a, b: 2 - b + 256 * a**4), PLANE, 3.2267e-3),
    "RP33": (lambda x: low(3 * math.sqrt(3) - total(x), 3 - x[:, 2]), [NORMAL] * 3, 2.573e-3),
    "RP35": (
        columns(lambda a, b: low(2 - b + np.exp(-0.1 * a * a) + (0.2 * a) ** 4, 4.5 - a * b)),
        PLANE,
        3.4789e-3,
    ),
    "RP38": (
        columns(rp38),
        [N(mean, mean / 10) for mean in (350, 50.8, 3.81, 173, 9.38, 33.1, 0.036)],
        8.07e-3,
    ),
    "RP53": (
        columns(lambda a, b: np.sin(2.5 * a) + 2 - (a * a + 4) * (b - 1) / 20),
        [N(1.5), N(2.5)],
        3.1329e-2,
    ),
    "RP55": (columns(rp55), [stats.uniform(-1, 2)] * 2, 0.56001),
    "RP54": (lambda x: total(x) - 8.951, [stats.expon()] * 20, special.gammainc(20, 8.951)),
    "RP57": (
        columns(
            lambda a, b: low(high(b**3 - a * a + 3, 2 - a - 8 * b), (a + 3) ** 2 + (b + 3) ** 2 - 4)
        ),
        PLANE,
        2.8234e-2,
    ),
    "RP75": (columns(lambda a, b: 3 - a * b), PLANE, product_tail(3)),
    "RP89": (columns(lambda a, b: low(8 - a * a - b, 6 - a / 5 - b)), PLANE, 5.472e-3),
    "RP107": (lambda x: 5 * math.sqrt(10) - total(x), [NORMAL] * 10, special.ndtr(-5)),
    "RP110": (columns(rp110), PLANE, special.ndtr(-4) + special.ndtr(-5) * special.ndtr(4)),
    "RP111": (columns(lambda a, b: 12.5 - np.abs(a * b)), PLANE, 2 * product_tail(12.5)),
    "RP63": (
        lambda x: 0.1 * total(x[:, 1:] ** 2) - 4.5 - x[:, 0],
        [NORMAL] * 100,
        curved(100, -0.1, -4.5)[3],
    ),
    "RP91": (
        columns(rp91),
        [N(0.07433, 0.005), N(0.1, 0.01), N(13, 60), N(4751, 48), N(-684, 11)],
        6.97e-4,
    ),
    "RP60": (
        columns(rp60),
        [*(lognormal(mean, mean / 10) for mean in (2200, 2100, 2300, 2000)), lognormal(1200, 480)],
        4.4832e-2,
    ),
    "RP77": (
        columns(lambda a, b, c: np.where(c <= 5, a - b - c, c - b)),
        [N(10, 0.5), NORMAL, N(4)],
        rp77_exact(),
    ),
    "Four-branch serial system": (lambda x: -four_branches(x), PLANE, 2.2227951e-3),
    "R-S": (columns(np.subtract), [N(4), N(2)], special.ndtr(-ROOT2)),
    "Axial stressed beam": (
        columns(lambda strength, force: strength - force / (100 * math.pi)),
        [lognormal(300, 30), N(75_000, 5000)],
        2.9198e-2,
    ),
}


def originals():
    """The package's problems, by name."""
    import openturns as ot

    if not hasattr(ot, "ComposedDistribution"):  # the name that the package knows it by
        ot.ComposedDistribution = ot.JointDistribution
    import otbenchmark

    return {each.getName(): each for each in otbenchmark.ReliabilityBenchmarkProblemList()}


def recomputed(g, law, exact, rng):
    """A mean and its standard error from scrambled Sobol points, with none of stocsim.

    Up to 7 inputs they come from wide normal laws, which miss no region. Above that the values
    are in closed form.
    """
    spread = max(-special.ndtri(exact) / math.sqrt(len(law)), 1.1)
    grid = np.linspace(-12, 12, 24_001)
    tables = [
        np.where(grid < 0, p.ppf(special.ndtr(grid)), p.isf(special.ndtr(-grid))) for p in law
    ]
    means = []
    for _ in range(8):
        z = spread * special.ndtri(stats.qmc.Sobol(len(law), rng=rng).random_base2(18) + 2.0**-32)
        x = np.column_stack([np.interp(c, grid, t) for c, t in zip(z.T, tables, strict=True)])
        weights = spread ** len(law) * np.exp(total(z * z) * (spread**-2 - 1) / 2)
        means.append(np.mean((g(x) <= 0) * weights))
    return np.mean(means), stats.sem(means)


def checked_originals():
    """The package's problems, once their functions and laws have matched those here."""
    found = originals()
    assert found.keys() == PROBLEMS.keys()
    for name, original in found.items():
        g, law, _ = PROBLEMS[name]
        event = original.getEvent()
        theirs = event.getAntecedent().getDistribution()
        x = np.array(theirs.getSample(100))
        if name not in ("RP110", "RP77"):  # OpenTURNS no longer parses their formulas
            values = np.ravel(event.getFunction()(x)) - event.getThreshold()
            np.testing.assert_allclose(g(x), values, rtol=1e-8, atol=1e-8)
        for j, part in enumerate(law):
            chances = np.ravel(theirs.getMarginal(j).computeCDF(x[:, j : j + 1]))
            np.testing.assert_allclose(part.cdf(x[:, j]), chances, atol=1e-8)
    return found


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    for name, original in checked_originals().items():
        g, law, exact = PROBLEMS[name]
        check = (
            "{:.5g} +- {:.1g}".format(*recomputed(g, law, exact, generator)) if len(law) < 8 else ""
        )
        print(f"{name}: stored {original.getProbability():.5g}, used {exact:.5g}, sampled {check}")
