"""Every public name has a NumPy-style docstring that stands alone, and its examples run."""

import doctest
import inspect
import re
from dataclasses import is_dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path

import pytest

import lpnet


def public_names(owner, prefix):
    for name in owner.__all__:
        item = getattr(owner, name)
        yield f"{prefix}.{name}", item
        if inspect.ismodule(item):
            yield from public_names(item, f"{prefix}.{name}")


def public_members(kind, prefix):
    """The methods and properties that lpnet itself defines, inherited ones included."""
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("lpnet"):
            for name, member in vars(base).items():
                is_property = isinstance(member, property | cached_property)
                if name[0] != "_" and (inspect.isfunction(member) or is_property):
                    yield f"{prefix}.{name}", member


def subclasses(kind):
    for child in kind.__subclasses__():
        yield child
        yield from subclasses(child)


EXPORTED = dict(public_names(lpnet, "lpnet"))
EXPORTED["lpnet.sum"] = lpnet.sum
EXPORTED |= {"lpnet.torch": lpnet.torch, **dict(public_names(lpnet.torch, "lpnet.torch"))}
EXPORTED["StandardForm"] = type(lpnet.Model().compile())
# Classes that users get only from a function, whose example shows them. All are loaded by now.
RETURNED = [*subclasses(lpnet.Result), type(lpnet.norm1(lpnet.Model().var()))]

PUBLIC = EXPORTED | {kind.__name__: kind for kind in RETURNED}
for prefix, kind in list(PUBLIC.items()):
    if inspect.isclass(kind):
        PUBLIC |= public_members(kind, prefix)

# Users get these from lpnet, and never call their constructors.
NOT_CONSTRUCTED = (
    *RETURNED,
    EXPORTED["StandardForm"],
    lpnet.Expression,
    lpnet.Constraint,
    lpnet.Result,
    lpnet.Status,
    Exception,
)


def sections(item):
    """The text under each underlined heading."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(item.__doc__ or ""), flags=re.M)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def entries(section):
    """The names that have a line of their own, with a description indented below it."""
    return re.findall(r"^\**(\w+)(?: : .*)?\n +\S", section, flags=re.M)


def arguments(item):
    if inspect.isfunction(item) or (
        inspect.isclass(item) and not issubclass(item, NOT_CONSTRUCTED)
    ):
        names = inspect.signature(item).parameters
        return [name for name in names if name != "self" and name[0] != "_"]
    return []


def returns_something(item):
    return inspect.isfunction(item) and item.__annotations__["return"] not in (None, "None")


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented_with_its_arguments_and_its_result(name):
    item = PUBLIC[name]
    assert item.__doc__ and item.__doc__.strip()
    found = sections(item)
    is_record = inspect.isclass(item) and (is_dataclass(item) or issubclass(item, tuple))
    heading = "Attributes" if is_record and "Parameters" not in found else "Parameters"
    assert entries(found.get(heading, "")) == arguments(item)
    if returns_something(item):
        assert found.get("Returns", "").strip()


@pytest.mark.parametrize("name", [n for n, item in EXPORTED.items() if not inspect.ismodule(item)])
def test_a_public_function_or_class_has_an_example(name):
    examples = doctest.DocTestParser().get_examples(sections(EXPORTED[name]).get("Examples", ""))
    assert any(example.want for example in examples)


def doctests():
    """All examples in the package, public or not."""
    root = Path(lpnet.__file__).parent
    for path in sorted(root.rglob("*.py")):
        if ">>>" in path.read_text(encoding="utf-8"):
            parts = path.relative_to(root.parent).with_suffix("").parts
            module = import_module(".".join(parts).removesuffix(".__init__"))
            # Without the module's globals, an example has to import what it uses.
            yield from (t for t in doctest.DocTestFinder().find(module, globs={}) if t.examples)


DOCTESTS = {test.name: test for test in doctests()}


@pytest.mark.parametrize("name", DOCTESTS)
def test_an_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    from matplotlib import pyplot

    if name.startswith("lpnet.torch"):
        pytest.importorskip("torch", reason="PyTorch is not installed; run `make torch`")
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(DOCTESTS[name], out=report.append)
    pyplot.close("all")
    assert not outcome.failed, "".join(report)


def test_functions_methods_properties_and_examples_are_all_reached():
    assert {"lpnet.Model.solve", "lpnet.Variable.T", "lpnet.descent.minimize"} <= set(PUBLIC)
    assert {"StandardForm.init", "TransportResult.plan"} <= set(PUBLIC)
    assert {"lpnet.modeling.model.Model.solve", "lpnet.descent.minimize"} <= set(DOCTESTS)
