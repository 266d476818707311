"""The rules of docs/architecture.md about who may import and touch what."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

import stocsim as ss

ROOT = Path(ss.__file__).parent
# Each layer may import only from those before it. Files at the top count as the first.
LAYERS = [
    *["_core", "engines", "generator", "quality", "distributions", "qmc", "runtime"],
    *["estimators", "processes", "mcmc", "rare", "plot"],
]
# Which subfolders of one layer may import which others.
SIBLINGS = {
    "_core": {
        "variates": {"engines"},
        "paths": {"engines"},
        "splitting": {"paths"},
        "mcmc": {"engines", "variates"},
    },
    "distributions": {"_constructions": {"_copulas"}},
    "estimators": {"_adaptive": {"_designs"}, "_expectation": {"_adaptive", "_designs"}},
    "rare": {"_static": {"_splitting"}, "_long_run": {"_splitting"}},
}
MOST_MODULES = 16  # in a folder


def sources(root):
    """By module, as a tuple of names below the root. A .pxd counts with its .pyx."""
    found = {}
    for path in sorted(root.rglob("*")):
        if path.suffix in (".py", ".pyx", ".pxd"):
            name = path.relative_to(root).with_suffix("").parts
            name = name[:-1] if name[-1] == "__init__" else name
            found[name] = found.get(name, "") + path.read_text()
    return found


def imports(modules):
    """Wherever they stand: also within functions, and those only for type checkers."""
    statement = r"^ *(?:from stocsim([\w.]*) c?import (\([^)]*\)|.*)|c?import stocsim([\w.]+))"
    graph = {name: set() for name in modules}
    for name, text in modules.items():
        for source, members, whole in re.findall(statement, text, re.MULTILINE):
            base = tuple((source or whole).split(".")[1:])
            for member in re.findall(r"(\w+)(?: as \w+)?", members) or [""]:
                graph[name].add((*base, member) if (*base, member) in modules else base)
        graph[name] -= {name}
    return graph


def faults(root):
    modules = sources(root)
    graph = imports(modules)
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        yield "circle: " + " -> ".join(".".join(name) for name in error.args[1])

    def rank(name):
        return LAYERS.index(name[0]) if name and name[0] in LAYERS else -1

    def folder(name):
        return name[1] if len(name) > 1 and root.joinpath(*name[:2]).is_dir() else None

    for name, used in graph.items():
        is_front = name in [(), ("_capi",), ("_config",)]
        for other in () if is_front else used:
            allowed = {None, folder(name), *SIBLINGS.get(name[0], {}).get(folder(name), ())}
            is_sibling = name[0] == other[0] and folder(name) and folder(other) not in allowed
            if rank(other) > rank(name) or is_sibling:
                yield f"{'.'.join(name)} imports {'.'.join(other)}"


def test_imports_follow_the_layers_without_circles():
    assert list(faults(ROOT)) == []


@pytest.mark.parametrize(
    ("files", "fault"),
    [
        (
            {"mcmc/_a": "from stocsim.mcmc import _b", "mcmc/_b": "  import stocsim.mcmc._a"},
            "circle",
        ),
        ({"mcmc/_kernels/_a": "from stocsim.rare._b import c", "rare/_b": ""}, "imports rare._b"),
        ({"rare/_sums/_a": "from stocsim.rare._static import (\n_b)", "rare/_static/_b": ""}, "_b"),
    ],
)
def test_faults_are_caught(files, fault, tmp_path):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / f"{name}.py").write_text(text)
    assert [fault in found for found in faults(tmp_path)] == [True]


def test_folders_stay_small():
    for folder in [ROOT, *ROOT.rglob("*/")]:
        modules = [path for path in folder.glob("*.py*") if path.suffix in (".py", ".pyx")]
        assert len([path for path in modules if path.stem != "__init__"]) <= MOST_MODULES, folder


def test_no_subpackage_touches_the_underscore_members_of_another():
    """Each subfolder of `rare` counts as a subpackage, and has the use of what they share."""
    owners, uses = {}, []
    for path in ROOT.rglob("*.py"):
        parts = path.relative_to(ROOT).parts
        home = parts[:2] if parts[0] == "rare" and len(parts) > 2 else parts[:1]
        for node in ast.walk(ast.parse(path.read_text())):
            for item in node.body if isinstance(node, ast.ClassDef) else ():
                for target in getattr(item, "targets", [getattr(item, "target", item)]):
                    name = getattr(target, "id", getattr(target, "name", ""))
                    owners.setdefault(name, set()).add(home)
            if isinstance(node, ast.keyword):
                uses.append((node.arg or "", home, path.name))
            elif isinstance(node, ast.ImportFrom) and node.module.startswith("stocsim."):
                source = ROOT.joinpath(*node.module.split(".")[1:])
                private = [a.name for a in node.names if a.name[0] == "_" and a.name[1] != "_"]
                assert source.is_dir() or not private, (path, private)
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") != "self":
                uses.append((node.attr, home, path.name))
            elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                owners.setdefault(node.attr, set()).add(home)
    compiled = {"_kernel", "_rule", "_steps"}  # of the compiled base class of the engines
    assert [
        (name, file)
        for name, home, file in uses
        if re.match("_[a-z]", name) and name in owners and not owners[name] & {home, home[:1]}
        if not (home == ("engines",) and name in compiled)
    ] == []
