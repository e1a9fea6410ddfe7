"""What `help()`, a type checker and a citation see of the package."""

import doctest
import inspect
import re

import numpy as np
import pytest
from helpers import ROOT

import sarafft as sf
from sarafft import sarabande

PUBLIC = [getattr(sf, name) for name in sf.__all__ if name != "mock"]
PUBLIC += [getattr(sf.mock, name) for name in sf.mock.__all__] + [sarabande.measure]


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_help_has_an_example_that_runs(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "Example:" in public.__doc__
    assert inspect.isclass(public) or "Returns:" in public.__doc__
    runner = doctest.DocTestRunner()
    for examples in doctest.DocTestFinder().find(public, globs={"np": np, "sf": sf}):
        runner.run(examples)
    assert runner.tries > 0 == runner.failures


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_arguments_have_short_and_real_types(public):
    members = inspect.getmembers(public, inspect.isfunction)
    methods = [method for name, method in members if name == "__init__" or not name.startswith("_")]
    for function in methods if inspect.isclass(public) else [public]:
        for parameter in inspect.signature(function).parameters.values():
            if parameter.name != "self":
                annotation = parameter.annotation
                assert isinstance(annotation, str) and len(annotation) < 70, (function, parameter)
                assert not re.search(r"\bAny\b", annotation), (function, parameter)


def test_the_citation_names_this_version():
    assert f"\nversion: {sf.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert (ROOT / "sarafft" / "py.typed").exists()
