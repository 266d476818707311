"""The script behind docs/api.md. The page itself is rewritten for a release, so it is not read."""

import inspect
import re
import runpy
from pathlib import Path

import pytest

import stocsim as ss

SCRIPT = runpy.run_path(str(Path(__file__).parent.parent / "docs" / "make_api.py"))


@pytest.fixture(scope="module")
def page():
    return SCRIPT["page"]()


def test_every_public_name_appears(page):
    for name in ss.__all__:
        member = getattr(ss, name)
        if inspect.ismodule(member):
            assert f"\n## ss.{name}\n" in page
            for inner in member.__all__:
                assert f"\n### `ss.{name}.{inner}`\n" in page
        else:
            assert f"\n### `ss.{name}`\n" in page


def test_page_is_repeatable_and_its_links_hold(page):
    assert " at 0x" not in page
    assert "```python" not in page  # the manual's test would run it
    headings = {re.sub(r"[`.]", "", h).lower() for h in re.findall(r"^#+ (.*)", page, re.MULTILINE)}
    assert set(re.findall(r"\]\(#(\w+)\)", page)) <= headings


def test_entry_has_signature_summary_parameters_and_members():
    class Urn:
        """Balls, as in ``urn`` [1]_.

        More than a summary.

        Parameters
        ----------
        size : int
            How many, at most
            ``|x|``.
        rng, kind

        Notes
        -----
        Left out.
        """

        __module__ = "stocsim"

        def __init__(self, size: int, *, rng=None, kind=float, _secret=0): ...

        def draw(self, n: int = 1):
            """Take some."""

    class Bag(Urn):
        """Another."""

    homes = {}
    assert list(filter(None, SCRIPT["entry"]("ss.Urn", Urn, homes))) == [
        "### `ss.Urn`",
        "```text\nUrn(size, *, rng=None, kind=float)\n```",
        "Balls, as in `urn`.",
        "| Parameter | |\n|---|---|\n| `size` | *int.* How many, at most `\\|x\\|`. |\n"
        "| `rng, kind` |  |",
        "| Member | |\n|---|---|\n| `draw(n=1)` | Take some. |",
    ]
    assert "As in [`ss.Urn`](#ssurn): `draw`." in SCRIPT["entry"]("ss.Bag", Bag, homes)
