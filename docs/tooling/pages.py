"""The pages that exist only in the site: the home page, the reference and the links into it."""

import inspect
import json
import re
import typing
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import phjax
from phjax.models.core.abstract import AbstractModel

ROOT = Path(__file__).resolve().parents[2]
# Of these classes and their subclasses, no other method is for users.
ONLY_METHODS = {AbstractModel: {"sample_law"}, phjax.fitters.Fitter: {"init", "step"}}
# Users get these from functions, so their constructors are not shown.
RESULTS = {"Aggregate", "Analysis", "Fit", "Posterior", "Price", "Problem", "Ranking", "Tower"}


def exported(package: ModuleType) -> dict[str, Any]:
    return {name: getattr(package, name) for name in sorted(package.__all__, key=str.lower)}


PACKAGES = {"phjax": phjax} | {
    name: member for name, member in exported(phjax).items() if inspect.ismodule(member)
}
# Each public object, with the one package under which it is described.
HOMES = {
    member: (page, name)
    for page, package in reversed(PACKAGES.items())
    for name, member in exported(package).items()
    if not inspect.ismodule(member)
}


def identifier(member: Any) -> str:
    """The public path of an object, unless it has none or a module has the same."""
    if member in HOMES:
        page, name = HOMES[member]
        path = f"{PACKAGES[page].__name__}.{name}"
        if not (ROOT / f"{path.replace('.', '/')}.py").exists():
            return path
    return f"{member.__module__}.{member.__name__}"


def link(member: Any) -> str:
    page, name = HOMES[member]
    return f"[`{name}`](reference/{page}.md#{identifier(member)})"


def methods(kind: type) -> list[str]:
    """The methods and properties to describe: not those that a public base class describes."""
    allowed = next((names for base, names in ONLY_METHODS.items() if issubclass(kind, base)), None)
    owners = {
        name: base
        for base in reversed(kind.__mro__)
        if base.__module__.startswith("phjax")
        for name, value in vars(base).items()
        if (inspect.isroutine(value) or isinstance(value, property | cached_property))
        and (name == "__call__" or not name.startswith("_"))
        and value.__doc__
    }
    described = {base for public in kind.__mro__[1:] if public in HOMES for base in public.__mro__}
    return sorted(
        name
        for name, owner in owners.items()
        if owner not in described and (allowed is None or name in allowed)
    )


def entry(member: Any) -> str:
    """The mkdocstrings directive for one function or class."""
    page, name = HOMES.get(member, (None, member.__name__))
    heading = f"{PACKAGES[page].__name__}.{name}" if page else name
    options = {"heading": heading, "toc_label": name, "show_root_full_path": False}
    inherited = ""
    if inspect.isclass(member):
        names = methods(member)
        options |= {"members": names, "inherited_members": names}
        options["merge_init_into_class"] = page is not None and name not in RESULTS
        base = next((base for base in member.__mro__[1:] if base in HOMES and methods(base)), None)
        if base:
            inherited = f"It has the methods of [`{base.__name__}`][{identifier(base)}]."
    return f"::: {identifier(member)}\n    options: {json.dumps(options)}\n\n{inherited}"


def classes_in(annotation: Any) -> Iterator[type]:
    for part in (typing.get_origin(annotation), *typing.get_args(annotation)):
        if part is not None:
            yield from classes_in(part)
    if inspect.isclass(annotation) and annotation.__module__.startswith("phjax"):
        yield annotation


def reference() -> Iterator[tuple[str, str]]:
    """The name and Markdown of each page of the reference."""
    for page, package in PACKAGES.items():
        members = [member for member in exported(package).values() if not inspect.ismodule(member)]
        elsewhere = [link(member) for member in members if HOMES[member][0] != page]
        parts = [f"# {package.__name__}", inspect.getdoc(package).split("\n\n")[0]]
        if elsewhere:
            parts.append(f"It also has {', '.join(elsewhere).replace('](reference/', '](')}.")
        parts += [entry(member) for member in members if HOMES[member][0] == page]
        yield page, "\n\n".join(parts)
    returned = {
        kind
        for function in filter(inspect.isfunction, HOMES)
        for variant in (function, *typing.get_overloads(function))
        for kind in classes_in(variant.__annotations__.get("return"))
    }
    kinds = sorted(returned - HOMES.keys(), key=lambda kind: kind.__name__)
    lead = "# Other results\n\nPublic functions return these. You need not import or build them."
    yield "returned", "\n\n".join([lead, *map(entry, kinds)])


def linked_row(row: re.Match) -> str:
    """A row of api.md with its names linked. If the first cell names a package, they are in it."""
    package = PACKAGES.get(row["first"].strip("` "), phjax)

    def linked(code: re.Match) -> str:
        if code[1] in package.__all__ and getattr(package, code[1]) in HOMES:
            return link(getattr(package, code[1]))
        return f"[{code[0]}](reference/{code[1]}.md)" if code[1] in PACKAGES else code[0]

    return re.sub(r"`(\w+)`", linked, row[0])


def generated() -> dict[str, str]:
    """The Markdown of each page, by its path in the manual."""
    pages = {f"reference/{name}.md": text for name, text in reference()}
    for name, source in {"index.md": "README.md", "CONTRIBUTING.md": "CONTRIBUTING.md"}.items():
        pages[name] = (ROOT / source).read_text("utf-8").replace("](docs/", "](")
    # The reference is not in the source, so links to it are not written there.
    names, heading, rest = (ROOT / "docs/api.md").read_text("utf-8").partition("## What they have")
    names = re.sub(r"^\|(?P<first>[^|]*)\|.*", linked_row, names, flags=re.M)
    return pages | {"api.md": names + heading + rest}
