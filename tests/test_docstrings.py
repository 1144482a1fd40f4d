"""Every public name explains its arguments, and the examples in the docstrings are true."""

import dataclasses
import doctest
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

import phjax
from phjax.inference.optimise.loop import Fitter
from phjax.models.core.abstract import AbstractModel

# Of these classes and their subclasses, docs/api.md makes only the named methods public.
PUBLIC_METHODS = {AbstractModel: {"sample_law"}, Fitter: {"init", "step"}}
# Classes that users receive but do not import.
RESULT_CLASSES = """
    AnalysedFit ArrivalCounts BoundedPath BurningCost Candidate Comparison CompressedClaims
    DrawnLaws EigenvaluePath FailedFit Frequency GoodnessOfFit MeanExcess Notice ObservedFit
    ObservedPosterior PeaksFit PowerLaw PredictiveCheck Provenance Row Run TailCheck Test Trial
"""
SECTION = re.compile(r"^(?:Args|Attributes):\n((?:(?: .*)?\n)*)", re.MULTILINE)
ENTRY = re.compile(r"^    \*{0,2}(\w+): +\S", re.MULTILINE)


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("phjax")


def exported():
    """Each exported function and class, and each result class, by its dotted name."""
    names = {f"phjax.{name}": getattr(phjax, name) for name in phjax.__all__}
    for path, package in list(names.items()):
        if inspect.ismodule(package):
            names |= {f"{path}.{name}": getattr(package, name) for name in package.__all__}
    for entry in pkgutil.walk_packages(phjax.__path__, "phjax."):
        if entry.name.startswith(("phjax.io.", "phjax.__main__")):  # the schema has a `Row` too
            continue
        members = vars(importlib.import_module(entry.name))
        for name in members.keys() & RESULT_CLASSES.split():
            if getattr(members[name], "__module__", None) == entry.name:
                names[f"{entry.name}.{name}"] = members[name]
    return {path: thing for path, thing in names.items() if callable(thing)}


def own_docstring(thing):
    """The docstring, unless it is the signature that a dataclass or named tuple gets by default."""
    text = inspect.cleandoc(thing.__doc__ or "")
    return "" if inspect.isclass(thing) and text.startswith(f"{thing.__name__}(") else text


def arguments(function):
    return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]


def without_example(docstring):
    return docstring.partition("\nExample:\n")[0]


def unexplained(names, docstring):
    """The names that have no entry under Args or Attributes, and are not in backticks either."""
    prose = without_example(docstring)
    entries = ENTRY.findall("".join(SECTION.findall(prose + "\n")))
    explained = {*entries, *re.findall(r"`\*{0,2}(\w+)`", prose)}
    return [name for name in names if name not in explained and not name.startswith("_")]


def faults_of(path, names, docstring):
    if not docstring:
        return [f"{path} has no docstring"]
    missing = unexplained(names, docstring)
    return [f"{path} does not explain {', '.join(missing)}"] if missing else []


def function_in(member):
    """The function behind a method or property; None for any other member of a class."""
    for attribute in ("fget", "func", "__func__", "method"):  # Equinox's wrapper has the last
        member = getattr(member, attribute, member)
    return member if inspect.isfunction(member) else None


def class_faults(path, cls):
    """Faults in the constructor, the fields and the public methods, inherited ones included."""
    lineage = [base for base in cls.__mro__ if is_ours(base) or base is cls]
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    given = [] if issubclass(cls, Exception) or inspect.isabstract(cls) else arguments(cls)
    # A base class may explain the fields that it declares, but not this class's own arguments.
    inherited = "\n\n".join(without_example(own_docstring(base)) for base in lineage)
    declared = inspect.get_annotations(cls)
    own = [name for name in given if name in declared or name not in fields]
    faults = faults_of(path, own, own_docstring(cls))
    faults += faults_of(path, [name for name in fields if name not in own], inherited)

    names = {name for base in lineage for name in vars(base) if not name.startswith("_")}
    for base, public in PUBLIC_METHODS.items():
        names = names & public if issubclass(cls, base) else names
    for name in sorted(names - set(fields)):
        versions = [function_in(vars(base)[name]) for base in lineage if name in vars(base)]
        if method := versions[0]:
            docstring = next((own_docstring(v) for v in versions if v and v.__doc__), "")
            faults += faults_of(method.__qualname__, arguments(method), docstring)
    return faults


def faults_in(path, thing):
    if inspect.isclass(thing):
        return class_faults(path, thing)
    return faults_of(path, arguments(thing), own_docstring(thing))


def test_every_public_callable_explains_its_arguments():
    paths = {thing: path for path, thing in reversed(exported().items())}
    faults = {fault for thing, path in paths.items() for fault in faults_in(path, thing)}
    assert not faults, "\n".join(sorted(faults))


def test_the_check_finds_an_unexplained_argument():
    def premium(cost, loading, expenses, tax):
        """The `cost` with a loading.

        Args:
            expenses: In the unit of the cost.

        Returns:
            tax: This is not an argument's entry.
        """

    assert faults_in("premium", premium) == ["premium does not explain loading, tax"]
    assert faults_in("bare", lambda: None) == ["bare has no docstring"]


def test_the_check_covers_fields_methods_and_properties():
    @dataclasses.dataclass
    class Policy:
        """A policy with a `limit`."""

        limit: float
        deductible: float

        def payment(self, loss):
            """What is paid."""

        @property
        def width(self):
            return self.limit - self.deductible

    assert [fault.split("<locals>.")[-1] for fault in faults_in("Policy", Policy)] == [
        "Policy does not explain deductible",
        "Policy.payment does not explain loss",
        "Policy.width has no docstring",
    ]


@pytest.mark.slow
def test_the_examples_give_what_they_show(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, shown = doctest.DocTestRunner(), 0
    for entry in pkgutil.walk_packages(phjax.__path__, "phjax."):
        spec = entry.module_finder.find_spec(entry.name)
        prompts = Path(spec.origin).read_text(encoding="utf-8").count(">>> ")
        if prompts:
            shown += prompts
            for example in doctest.DocTestFinder().find(importlib.import_module(entry.name)):
                runner.run(example)
    assert runner.failures == 0
    assert runner.tries == shown > 0
