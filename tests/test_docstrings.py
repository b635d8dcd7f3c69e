"""Every public name has a numpydoc docstring that agrees with its signature, and whose examples run."""

import doctest
import inspect
import re

import numpy as np
import pandas as pd
import pytest

import artstat as art
import artstat.testing

HOOKS = {"testing.NullResponse.start"}
"""Methods that only artstat calls. So are those that override a base class's."""


def public(module, prefix=""):
    for name in module.__all__:
        value = getattr(module, name)
        yield prefix + name, value
        if inspect.ismodule(value):
            yield from public(value, f"{prefix}{name}.")
        elif inspect.isclass(value):
            yield from members(value, f"{prefix}{name}.")


def members(owner, prefix):
    for name, member in vars(owner).items():
        is_own = not name.startswith("_") and not any(hasattr(base, name) for base in owner.__bases__)
        if is_own and prefix + name not in HOOKS and (inspect.isroutine(member) or type(member) is property):
            yield prefix + name, getattr(owner, name)


def is_called(value):
    return inspect.isfunction(value) or (inspect.isclass(value) and not issubclass(value, Exception))


def sections(value):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(value.__doc__), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


PUBLIC = dict([*public(art), *public(artstat.testing, "testing.")])
CALLED = [name for name, value in PUBLIC.items() if is_called(value)]


@pytest.mark.parametrize("name", PUBLIC)
def test_it_begins_with_a_summary_of_its_own(name):
    value = PUBLIC[name]
    assert value.__doc__ and value.__doc__ != type(value).__doc__
    summary = inspect.cleandoc(value.__doc__).partition("\n\n")[0]
    assert "\n" not in summary and summary.endswith(".")


@pytest.mark.parametrize("name", CALLED)
def test_its_sections_agree_with_its_signature(name):
    value = PUBLIC[name]
    signature, found = inspect.signature(value), sections(value)
    parameters = [parameter for parameter in signature.parameters if parameter != "self"]
    returns = not inspect.isclass(value) and signature.return_annotation not in (None, "None")
    wanted = ["Parameters"] * bool(parameters) + ["Returns"] * returns + ["Examples"]
    assert [title for title in found if title in ("Parameters", "Returns", "Examples")] == wanted

    entries = re.findall(r"^(\S.*)\n( +\S)?", found.get("Parameters", ""), re.MULTILINE)
    assert [names for names, description in entries if not description] == []
    assert sorted(x.lstrip("*") for names, _ in entries for x in names.split(", ")) == sorted(parameters)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::artstat.ArtWarning")
@pytest.mark.parametrize("name", CALLED)
def test_its_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = sections(PUBLIC[name]).get("Examples", ""), {"art": art, "np": np, "pd": pd}
    test = doctest.DocTestParser().get_doctest(text, names, name, None, None)
    assert any(example.want for example in test.examples), "No example shows a value."
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failures = []
    assert not runner.run(test, out=failures.append).failed, "".join(failures)
