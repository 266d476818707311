"""Every Python block of the manual, every docstring example and every example script runs."""

import doctest
import importlib
import pkgutil
import re
import runpy
from pathlib import Path

import pytest

import stocsim

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_page_runs(page, tmp_path, monkeypatch):
    """The blocks of a page share their variables. Any warning fails it."""
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": "manual"}
    for block in BLOCK.findall(page.read_text()):
        exec(compile(block, page.name, "exec"), scope)


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http|#)([\w./-]+\.\w+)(?:#[\w-]+)?\)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def test_docstring_examples():
    runner, finder = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS), doctest.DocTestFinder()
    names = [info.name for info in pkgutil.iter_modules(stocsim.__path__) if info.name[0] != "_"]
    modules = [stocsim, *(importlib.import_module(f"stocsim.{name}") for name in names)]
    public = {
        getattr(module, name) for module in modules for name in getattr(module, "__all__", [])
    }
    for item in filter(callable, public):
        for example in finder.find(item, item.__name__, module=False, globs={}):
            if "._" not in example.name:  # private attributes may be other libraries' classes
                runner.run(example)
    assert runner.tries > 0
    assert runner.failures == 0


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_example_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [script.name])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out
