import re
import sysconfig
from pathlib import Path

import pytest

import stocsim as ss
from support import run_python

# Each layer may import only from those before it.
LAYERS = [
    *["_core", "engines", "generator", "quality", "distributions", "qmc", "runtime"],
    *["estimators", "processes", "mcmc", "rare", "plot"],
]


def test_import_is_light():
    code = """
        import sys, stocsim as ss
        print("scipy" in sys.modules)
        ss.integrate(lambda x: x, 0, 1, n=10)
        print([name for name in ("scipy.stats", "numba", "tqdm") if name in sys.modules])
    """
    assert run_python(code) == "False\n[]\n"


def test_every_public_name_resolves_and_is_documented():
    for name in set(dir(ss)) - {"__version__"}:
        member = getattr(ss, name)
        for item in [member, *(getattr(member, n) for n in getattr(member, "__all__", []))]:
            assert item.__doc__, (name, item)
    with pytest.raises(AttributeError, match="nothing"):
        _ = ss.nothing


def test_layers_import_only_from_above():
    root = Path(ss.__file__).parent
    for path in root.rglob("*.py*"):
        layer = path.relative_to(root).parts[0].removesuffix(".py")
        if layer in LAYERS and path.suffix in (".py", ".pyx"):
            used = re.findall(r"^\s*(?:from|import) stocsim\.(\w+)", path.read_text(), re.MULTILINE)
            below = LAYERS[LAYERS.index(layer) + 1 :]
            assert not set(used) & set(below), path


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="this Python has a GIL")
def test_no_module_turns_the_gil_on():
    code = """
        import importlib, pkgutil, sys, stocsim._core as core
        for module in pkgutil.iter_modules(core.__path__):
            importlib.import_module(f"stocsim._core.{module.name}")
        print(sys._is_gil_enabled())
    """
    assert run_python(code) == "False\n"
