"""The notebook forms, read back with a strict parser."""

from xml.etree import ElementTree

import numpy as np
import pytest

import stocsim as ss

LABEL = '<b class="x">R&D</b>'


def read(result):
    """The rows of the table, and the paragraphs around it."""
    root = ElementTree.fromstring(result._repr_html_())
    assert root.find(".//b") is None
    rows = [[cell.text for cell in row] for row in root.iter("tr")]
    assert len({len(row) for row in rows}) <= 1
    return rows, ["".join(p.itertext()) for p in root.iter("p")]


def test_estimate():
    est = ss.Estimate(
        value=1.23456, stderr=0.01, n=1000, method=LABEL, converged=False, warnings=(LABEL,)
    )
    assert read(est) == (
        [["value", "stderr", "95% interval"], ["1.235", "0.01", "(1.215, 1.254)"]],
        [f"Estimate: {LABEL}, n = 1,000, not converged", f"Warning: {LABEL}"],
    )


def test_long_vector_is_cut_short():
    rows, texts = read(ss.Estimate(value=np.arange(5e3), stderr=np.ones(5000), n=9, method="iid"))
    assert (len(rows), rows[-1][:3]) == (61, ["59", "59", "1"])
    assert texts[1] == "The first 60 of 5,000 rows."


def test_comparison():
    methods = {
        name: lambda rng, x=x: ss.Estimate(value=x, stderr=0.01, n=10, method="iid")
        for name, x in [(LABEL, 1.0), ("other", 2.0)]
    }
    with pytest.warns(ss.ReliabilityWarning):
        rows, texts = read(ss.compare(methods))
    assert [row[:3] for row in rows[1:]] == [[LABEL, "1", "0.01"], ["other", "2", "0.01"]]
    assert "disagree" in texts[1]
    assert LABEL in texts[1]


@pytest.mark.filterwarnings("ignore::stocsim.ReliabilityWarning")
def test_trace_and_summary():
    draws = ss.default_rng(1).standard_normal((2, 50, 70))
    trace = ss.mcmc.Trace(draws, names=[LABEL, *map(str, range(69))])
    rows, texts = read(trace)
    assert rows == read(trace.summary())[0]
    assert rows[0] == list(trace.summary())
    assert rows[1][:2] == [LABEL, f"{draws[:, :, 0].mean():.5g}"]
    assert texts[1:] == ["The first 60 of 70 rows.", *(f"Warning: {w}" for w in trace.warnings)]
    rows, texts = read(ss.mcmc.Trace(draws[:, :2]))
    assert (rows, texts[0]) == ([], "Trace: 2 chain(s) of 2 draws, not converged")


def test_quality_results():
    rows, _ = read(ss.quality.TestResult(1.5, 0.25, LABEL, 1000))
    assert rows[1] == [LABEL, "1,000", "1.5", "0.25"]
    result = ss.quality.battery(np.linspace(0, 1, 100), verbose=False)
    rows, texts = read(result)
    assert [row[0] for row in rows if row[-1] == "FAIL"] == [r.name for r in result.failures] != []
    assert texts == str(result).splitlines()[:-3:-1]
    assert read(ss.engines.minstd(1).spectral_test(2))[0][1][:2] == ["2", "282475250"]


def test_plan():
    rows = dict(read(ss.rare.plan(1e-12, budget=1e4))[0])
    assert (rows["levels"], rows["transition"], rows["particles"]) == ("16", "0.1968", "588")
    assert dict(read(ss.rare.plan([0.5, 0.25], budget=100))[0])["transition"] == "0.5, 0.25"
