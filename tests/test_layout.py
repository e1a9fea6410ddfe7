"""The shape that docs/architecture.md describes."""

import ast
import dataclasses
import inspect
import re
from importlib.util import resolve_name

from helpers import ROOT

import sarafft as sf
from sarafft.request import Request

# A module may import from its own package, and from the layers before its own.
LAYERS = """
    version errors
    runtime
    basis
    arrays
    inputs
    statistic io
    results
    theory plot
    job
    contraction
    coefficients direct
    execution
    request
    combinations
    vertices
    estimators
    pipeline
    tolerance surrogates lags
    measure structure power mock maps
    sarabande cli
    __init__ __main__
""".strip().splitlines()
# The `plot` methods import the figures when they are called.
UPWARDS = {("results/result.py", "plot"), ("inputs/field.py", "plot"), ("inputs/skymap.py", "plot")}


def imported(path):
    package = ".".join(path.relative_to(ROOT).parent.parts)
    tree = ast.parse(path.read_text())
    tree.body = [node for node in tree.body if not isinstance(node, ast.If)]  # TYPE_CHECKING
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}".split(".")[1] for alias in node.names)


def test_imports_point_one_way():
    rank = {name: k for k, layer in enumerate(LAYERS) for name in layer.split()}
    upwards = set()
    for path in (ROOT / "sarafft").rglob("*.py"):
        module = path.relative_to(ROOT / "sarafft")
        package = module.parts[0].removesuffix(".py")
        for other in imported(path):
            if other != package and rank[other] >= rank[package]:
                upwards.add((module.as_posix(), other))
    assert upwards == UPWARDS


def test_runtime_imports_nothing_by_itself():
    assert len(ast.parse((ROOT / "sarafft" / "runtime" / "__init__.py").read_text()).body) == 1


def test_the_architecture_page_names_files_that_exist():
    names = re.findall(r"`([\w/]+(?:\.py|/))`", (ROOT / "docs" / "architecture.md").read_text())
    paths = [
        f"/{path.relative_to(ROOT).as_posix()}{'/' if path.is_dir() else ''}"
        for folder in ("sarafft", "tests", "benchmarks", "docs")
        for path in [ROOT / folder, *(ROOT / folder).rglob("*")]
    ]
    assert [name for name in names if not any(path.endswith(f"/{name}") for path in paths)] == []


def test_estimators_see_no_request_and_no_field():
    for path in (ROOT / "sarafft" / "estimators").glob("*.py"):
        names = {
            alias.name
            for node in ast.walk(ast.parse(path.read_text()))
            for alias in getattr(node, "names", ())
        }
        assert not names & {"Request", "Field", "Catalog", "SkyMap", "Settings"}, path


def test_a_request_has_the_arguments_and_defaults_of_npcf():
    parameters = inspect.signature(sf.npcf).parameters.values()
    defaults = {p.name: dataclasses.MISSING if p.default is p.empty else p.default for p in parameters}
    assert {field.name: field.default for field in dataclasses.fields(Request)} == defaults
