"""The shape that docs/architecture.md describes."""

import ast
import dataclasses
import inspect
from importlib.util import resolve_name

from helpers import ROOT

import sarafft as sf
from sarafft.request import Request

# A module may import from its own package, and from the layers before its own.
LAYERS = """
    version errors buffers cache simd threads progress tracing
    compiler devices canvas
    basis
    inputs
    statistic pair_counts
    settings job
    contraction
    coefficients direct
    execution
    request theory
    combinations
    vertices
    estimators record
    measurement
    refine
    measure power surrogates
    mock
    maps sarabande cli
    __init__ __main__
""".strip().splitlines()
# A Result's methods read and write files and draw figures, so these know one another, but no step of the pipeline.
OUTPUT = {"io", "result", "describe", "plot", "reduced", "held", "derived", "stacking"}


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
    rank |= dict.fromkeys(OUTPUT, rank["settings"] + 0.5)
    for path in (ROOT / "sarafft").rglob("*.py"):
        own = path.relative_to(ROOT).parts[1].removesuffix(".py")
        for other in imported(path):
            assert rank[other] < rank[own] or other == own or {own, other} <= OUTPUT or own == "__main__", (
                path,
                other,
            )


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
