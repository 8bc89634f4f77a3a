"""Every public name has a docstring, and it names each of the arguments."""

import inspect
import re

import pytest

import lpnet


def public_names(owner, prefix):
    for name in owner.__all__:
        item = getattr(owner, name)
        yield f"{prefix}.{name}", item
        if inspect.ismodule(item):
            yield from public_names(item, f"{prefix}.{name}")
        elif inspect.isclass(item):
            yield from public_members(item, f"{prefix}.{name}")


def public_members(kind, prefix):
    """The methods and properties that lpnet itself defines, inherited ones included."""
    for base in kind.__mro__:
        if base.__module__.startswith("lpnet"):
            for name, member in vars(base).items():
                if name[0] != "_" and (inspect.isfunction(member) or isinstance(member, property)):
                    yield f"{prefix}.{name}", member


def subclasses(kind):
    for child in kind.__subclasses__():
        yield child
        yield from subclasses(child)


PUBLIC = dict(public_names(lpnet, "lpnet"))
for result in subclasses(lpnet.Result):  # those of the ready-made problems, which are now loaded
    PUBLIC |= public_members(result, result.__name__)
PUBLIC |= public_members(type(lpnet.Model().compile()), "StandardForm")
PUBLIC |= public_members(type(lpnet.norm1(lpnet.Model().var())), "Norms")

# Users get these from lpnet, and never call their constructors.
NOT_CONSTRUCTED = (lpnet.Expression, lpnet.Constraint, lpnet.Result, lpnet.Status, Exception)


def arguments(item):
    if inspect.isfunction(item) or (
        inspect.isclass(item) and not issubclass(item, NOT_CONSTRUCTED)
    ):
        names = inspect.signature(item).parameters
        return [name for name in names if name != "self" and name[0] != "_"]
    return []


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented_with_its_arguments(name):
    text = PUBLIC[name].__doc__
    assert text and text.strip()
    words = set(re.findall(r"\w+", text))
    assert [argument for argument in arguments(PUBLIC[name]) if argument not in words] == []


def test_functions_methods_and_properties_are_all_reached():
    assert {"lpnet.Model.solve", "lpnet.Variable.T", "lpnet.descent.minimize"} <= set(PUBLIC)
