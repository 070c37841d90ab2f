"""Run the examples of the README, the manual and the public docstrings."""

import doctest
import importlib
import importlib.util
import re
import runpy
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
GALLERY = ROOT / "docs" / "gallery"
FENCE = re.compile(r"^( *)```py[^\n]*\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
DOCUMENTED = re.findall(
    r"auto(?:function|class):: ([\w.]+)", (ROOT / "docs/api.md").read_text("utf-8")
)


def examples(text):
    """Return the blocks that need no GPU, padded so that a traceback has the page's lines."""
    return [
        "\n" * text.count("\n", 0, block.start(2)) + textwrap.dedent(block[2])
        for block in FENCE.finditer(text)
        if not text[: block.start()].rstrip().endswith("<!-- needs: gpu -->")
    ]


def test_examples_are_found_and_those_for_a_gpu_left_out():
    text = "```python\na\n```\n<!-- needs: gpu -->\n```python\nb\n```\n- c\n  ```py\n  d\n  ```"
    assert examples(text) == ["\na\n", "\n" * 9 + "d\n"]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_a_page_runs_from_top_to_bottom(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for example in examples(page.read_text("utf-8")):
        for module, use in {"torch": r"\b(torch|rshn)\b", "geff": "to_geff"}.items():
            if re.search(use, example) and not importlib.util.find_spec(module):
                pytest.skip(f"the rest of the page needs {module}")
        exec(compile(example, page, "exec"), names)


@pytest.mark.parametrize("script", sorted(GALLERY.glob("[0-9]*.py")), ids=lambda p: p.name)
def test_a_gallery_script_draws(script, monkeypatch):
    text = script.read_text("utf-8")
    if "SentenceTransformer" in text:
        pytest.skip("downloads a model; `nox -s docs` runs it")
    if re.search(r"\brshn\b", text):
        pytest.importorskip("torch")
    monkeypatch.syspath_prepend(GALLERY)
    pytest.importorskip("matplotlib").use("agg")
    for module in re.findall(r"^(?:from|import) (\w+)", text, re.MULTILINE):
        pytest.importorskip(module)
    pyplot = importlib.import_module("matplotlib.pyplot")
    runpy.run_path(str(script))
    assert pyplot.gca().has_data()
    pyplot.close("all")


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_docstring_shows_what_its_examples_give(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module_name, _, attribute = name.rpartition(".")
    if module_name.startswith("fms.rshn"):
        pytest.importorskip("torch")
    documented = getattr(importlib.import_module(module_name), attribute)
    assert documented.__doc__
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    for test in doctest.DocTestFinder().find(documented):
        runner.run(test)
    assert not runner.failures


@pytest.mark.parametrize("module", ["fms", "fms.backends", "fms.sklearn", "fms.rshn"])
def test_the_reference_has_every_public_name(module):
    if module == "fms.rshn":
        pytest.importorskip("torch")
    public = set(importlib.import_module(module).__all__) - {"__version__"}
    assert {f"{module}.{name}" for name in public} <= set(DOCUMENTED)
