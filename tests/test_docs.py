"""The examples in the manual and the notebooks run."""

import re
import shlex
import shutil

import nbformat
import pytest
from helpers import ROOT
from nbclient import NotebookClient

import sarafft as sf
from sarafft.cli import main

PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python\n" in page.read_text()
]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    """Blocks marked `python title=…` need a cluster or the reader's own files."""
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        exec(block, names)
    for command in re.findall(r"^sarafft (\w+ data/.*)", page.read_text(), re.MULTILINE):
        assert main(shlex.split(command, comments=True)) == 0


def test_every_public_name_is_documented():
    page = (ROOT / "docs" / "api.md").read_text()
    assert all(f"`{name}" in page or f"`mock.{name}" in page for name in (*sf.__all__, *sf.mock.__all__))


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
@pytest.mark.slow
def test_notebooks(path, monkeypatch):
    monkeypatch.delenv("JAX_DISABLE_MOST_OPTIMIZATIONS")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = NotebookClient(nbformat.read(path, 4), resources={"metadata": {"path": path.parent}}).execute()
    outputs = [out for cell in notebook.cells for out in cell.get("outputs", [])]
    assert any("image/png" in out.get("data", {}) for out in outputs)
    assert [out["text"] for out in outputs if "Warning" in out.get("text", "")] == []


@pytest.mark.slow
def test_each_figure_shows_once_in_jupyter(monkeypatch, tmp_path):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    figures = {
        "import matplotlib.pyplot as plt, sarafft as sf": 0,
        "z = sf.npcf(sf.mock.gaussian_field((12, 12)), 3, [1, 2, 3], 1, engine='direct')": 0,
        "z.plot()": 1,
        "z.plot();": 1,
        "for m in (0, 1):\n    z.plot(m)": 2,
        "z.plot()\nplt.show()": 1,
        f"figure = z.plot()\nplt.savefig({str(tmp_path / 'z.png')!r})\nassert plt.gcf() is figure": 1,
    }
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, figures)))
    cells = NotebookClient(notebook).execute().cells
    assert [sum("image/png" in out.get("data", {}) for out in cell.outputs) for cell in cells] == [
        *figures.values()
    ]
