from stocsim._core import cpu
from support import output_on_each_instruction_set

DIGESTS = """
    import hashlib
    import numpy as np
    import stocsim as ss

    cov = np.array([[4, 1, 0.8, 4], [1, 1, 0.3, 1], [0.8, 0.3, 2, 0.8], [4, 1, 0.8, 4]])
    lags = np.abs(np.arange(40) - np.arange(40)[:, None])
    families = {
        "transforms": [
            ("lognormal", 0.3, 1.7), ("standard_cauchy",), ("gumbel", 0.3, 1.7),
            ("laplace", 0.3, 1.7), ("logistic", 0.3, 1.7), ("pareto", [0.01, 3, 1e9]),
            ("weibull", [0.01, 1, 1.7]), ("rayleigh", 1.7), ("triangular", 0.3, [0.3, 1, 2], 2),
        ],
        "gammas": [
            ("gamma", [1e-3, 0.4, 1, 2.5, 1e9], 1.7), ("chisquare", [0.3, 5]),
            ("beta", [1e-49, 0.4, 2], [1e-49, 3, 3]), ("standard_t", [0.1, 5, np.inf]),
            ("f", [0.1, 5, 1], [7, 7, 0.3]),
        ],
        "counts": [
            ("poisson", [0.1, 7, 30, 1e4, 1e16]), ("geometric", [1e-18, 0.003, 0.9]),
            ("binomial", [1, 12, 100, 10**9, 2**63 - 1], [0.3, 0.7, 0.3, 0.9, 0.1]),
            ("negative_binomial", [0.3, 5, 1e9], 0.3),
            ("hypergeometric", [5, 70, 10**8, 9], [9, 50, 10**7, 5000], [4, 90, 10**6, 900]),
        ],
        "vectors": [
            ("dirichlet", (1, 2, 3)), ("dirichlet", (1e-4, 0.5) * 9),
            ("multivariate_normal", (1, 2, 3, 4), cov),
            ("multivariate_normal", np.zeros(40), 1 / (1 + lags)),
        ],
    }
    for family, laws in families.items():
        rng, parts = ss.default_rng(2026), []
        for method, *parameters in laws:
            draw = getattr(rng, method)
            for n in (1, 7, 127, 129, 5003):
                if family == "vectors":
                    parts.append(draw(*parameters, n))
                    continue
                rows = np.broadcast(0, *parameters)
                parts.append(draw(*parameters, (n, rows.size)))
                parts += [draw(*row[1:], n) for row in rows]
        if family == "counts":
            parts += [rng.choice(100, n, p=np.arange(100) / 4950) for n in (7, 5003)]
        data = b"".join(part.astype(part.dtype.newbyteorder("<")).tobytes() for part in parts)
        print(family, hashlib.sha256(data).hexdigest()[:16])
"""
RELEASED = """\
transforms 3937e8951c7f700c
gammas 356e09bb6ac9cf6d
counts ef3eb91aabab129c
vectors 84ede2bbdbaae86d
"""


LATER_DIGESTS = """
    import hashlib
    import numpy as np
    import stocsim as ss

    rng, parts = ss.default_rng(2026), []
    for method, *parameters in [
        ("wald", [3, 1e17, 1e-3], 2), ("power", [1e-3, 4]), ("zipf", [1.02, 2, 9]),
        ("vonmises", [0, -3, 1e9], [0, 4, 1e12]), ("logseries", [0.1, 0.99, 1 - 1e-15]),
        ("noncentral_chisquare", [0.5, 1, 4, 3], [3, 3, 30, 1e20]),
        ("noncentral_f", [1e-3, 0.5, 5], 7, 3), ("beta", [0.01, 2.5, 1e4], [0.5, 3.5, 20]),
    ]:
        rows = np.broadcast(0, *parameters)
        for n in (1, 129, 10_003):
            parts.append(getattr(rng, method)(*parameters, (n, rows.size)))
            parts += [getattr(rng, method)(*row[1:], n) for row in np.broadcast(0, *parameters)]
    for n in (3, 100, 10**6):
        parts.append(rng.multinomial(n, np.arange(7) / 21, 1001))
        parts.append(rng.multivariate_hypergeometric(np.arange(7) * n, n, 1001))
        parts += [rng.permutation(n % 9999), rng.choice(n * 10**3, 999, False)]
        parts.append(rng.integers(np.arange(1, 2000) * n))
    data = b"".join(part.astype(part.dtype.newbyteorder("<")).tobytes() for part in parts)
    print(hashlib.sha256(data).hexdigest()[:16])
"""


def test_every_instruction_set_gives_the_released_bits():
    """A change of a digest changes what users' seeds give: it needs a changelog line."""
    outputs = output_on_each_instruction_set(DIGESTS + LATER_DIGESTS)
    assert outputs == dict.fromkeys(cpu.AVAILABLE, RELEASED + "66e87f9084a9d002\n")
