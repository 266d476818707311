"""Write docs/api.md from the signatures and docstrings of the public names: `make api`."""

import functools
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import stocsim

HEAD = """\
# API reference

Every public name, with its signature, summary and parameters. `help()` on each gives the whole
docstring, with its guarantees, references and examples. `make api` writes this page.
"""
SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
LISTED = {"Parameters": "Parameter", "Other Parameters": "Parameter", "Attributes": "Attribute"}
PROPERTIES = (property, functools.cached_property)


def page() -> str:
    members = {name: getattr(stocsim, name) for name in stocsim.__all__}
    modules = {"ss": stocsim} | {
        f"ss.{name}": importlib.import_module(f"stocsim.{name}")
        for name, member in members.items()
        if inspect.ismodule(member)
    }
    contents = [
        f"| [`{prefix}`](#{anchor(prefix)}) | {summary(module)} |"
        for prefix, module in modules.items()
    ]
    blocks = [HEAD.strip(), "\n".join(["| Module | Holds |", "|---|---|", *contents])]
    homes: dict[int, str] = {}  # where each object, or inherited method, is described
    for prefix, module in modules.items():
        blocks.append(f"## {prefix}")
        for name in sorted(module.__all__, key=str.lower):
            if not inspect.ismodule(item := getattr(module, name)):
                blocks += entry(f"{prefix}.{name}", item, homes)
    return "\n\n".join(filter(None, blocks)) + "\n"


def entry(path: str, item: Any, homes: dict[int, str]) -> Iterator[str]:
    yield f"### `{path}`"
    if not callable(item):
        yield f"A `{type(item).__name__}`."
    elif homes.setdefault(id(item), path) != path:
        yield f"The same as {link(homes[id(item)])}."
    else:
        if arguments := signature(item):
            call = path.rpartition(".")[2] + arguments
            yield f"```text\n{textwrap.fill(call, 100, subsequent_indent='    ')}\n```"
        yield summary(item)
        yield from tables(item)
        if inspect.isclass(item):
            yield from methods(path, item, homes)


def methods(path: str, cls: type, homes: dict[int, str]) -> Iterator[str]:
    """Those that stocsim defines. One that classes share is described once."""
    rows, shared = [], {}
    for name in dir(cls):
        owner = next((base for base in cls.__mro__ if name in vars(base)), object)
        if name.startswith("_") or not owner.__module__.startswith("stocsim"):
            continue
        member = getattr(cls, name, None)
        is_property = isinstance(member, PROPERTIES)
        if not (is_property or inspect.isroutine(member)):
            continue
        if (home := homes.setdefault(id(vars(owner)[name]), path)) != path:
            shared.setdefault(home, []).append(f"`{name}`")
            continue
        call = name if is_property else name + signature(member)
        rows.append((call, " ".join([summary(member), *method_parameters(member)])))
    yield table("Member", rows)
    yield " ".join(f"As in {link(home)}: {', '.join(names)}." for home, names in shared.items())


def method_parameters(method: Any) -> list[str]:
    rows = fields(sections(method)[1].get("Parameters", ""))
    return [f"`{name}`: {text}" for name, text in rows if text]


def signature(item: Any) -> str:
    """Without annotations, self or private parameters; empty if Python cannot tell."""
    if getattr(item, "_is_protocol", False):
        return ""
    try:
        given = inspect.signature(item).parameters.values()
    except ValueError:
        return ""
    kept = [p.replace(annotation=p.empty) for p in given if p.name != "self" and p.name[0] != "_"]
    text = str(inspect.Signature(kept))
    return re.sub(r"<class '([\w.]+)'>", r"\1", re.sub(r"<[^<>]* at 0x\w+>", "...", text))


def sections(item: Any) -> tuple[str, dict[str, str]]:
    opening, *rest = SECTION.split((inspect.getdoc(item) or "") + "\n")
    return opening, dict(zip(rest[::2], rest[1::2], strict=True))


def summary(item: Any) -> str:
    return prose(sections(item)[0].split("\n\n")[0])


def tables(item: Any) -> Iterator[str]:
    for title, body in sections(item)[1].items():
        if title in LISTED:
            yield table(LISTED[title], fields(body))


def fields(body: str) -> list[tuple[str, str]]:
    """The entries of a numpydoc section: a line ``name : type``, and indented text."""
    rows = []
    for head, text in re.findall(r"^(\S.*)\n((?:[ \t].*\n|\n)*)", body, re.MULTILINE):
        name, _, kind = head.partition(" : ")
        kind = f"*{prose(kind).replace('*', chr(92) + '*')}.*" if kind else ""
        rows.append((name, f"{kind} {prose(text)}".strip()))
    return rows


def table(title: str, rows: list[tuple[str, str]]) -> str:
    cells = [(f"`{name}`", text) for name, text in rows]
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in cells]
    return "\n".join([f"| {title} | |", "|---|---|", *lines]) if rows else ""


def prose(text: str) -> str:
    """reStructuredText as one line of Markdown, without its citation marks."""
    return re.sub(r" ?\[\d+\]_", "", " ".join(text.split())).replace("``", "`")


def anchor(path: str) -> str:
    return path.replace(".", "").lower()


def link(path: str) -> str:
    return f"[`{path}`](#{anchor(path)})"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
