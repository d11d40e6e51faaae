"""Every snippet of the manual, every example and every docstring's example runs."""

import ast
import doctest
import importlib
import pkgutil
import re
import runpy
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import sosdesign
from sosdesign._cli import main

ROOT = Path(__file__).parents[2]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
LONG = ("boost_converter_to_c", "magnet_motor", "trade_off", "README", "tutorial")
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if re.search("^```(python|console)", page.read_text(encoding="utf-8"), re.MULTILINE)
]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "page", [pytest.param(p, id=p.name, marks=[pytest.mark.long] * (p.stem in LONG)) for p in PAGES]
)
def test_a_page_runs_from_top_to_bottom(page):
    namespace = {"__name__": "__main__"}
    for language, code in FENCE.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "console":
            for command in re.findall(r"^\$ sosdesign (.*)", code, re.MULTILINE):
                assert main(shlex.split(command)) == 0, command


@pytest.mark.parametrize(
    "script",
    [
        pytest.param(path, id=path.name, marks=[pytest.mark.long] * (path.stem in LONG))
        for path in sorted(ROOT.glob("examples/*.py"))
    ],
)
def test_an_example_runs(script):
    # A statement at the top level cannot be skipped, as one in a function or a branch can.
    statements = ast.parse(script.read_text(encoding="utf-8")).body
    checks = [each.test for each in statements if isinstance(each, ast.Assert)]
    assert any(isinstance(node, ast.Name) for check in checks for node in ast.walk(check))
    runpy.run_path(str(script), run_name="__main__")


@pytest.mark.parametrize(
    "package", [each.name for each in pkgutil.iter_modules(sosdesign.__path__) if each.ispkg]
)
def test_the_examples_in_docstrings(package):
    parent = importlib.import_module(f"sosdesign.{package}")
    names = [each.name for each in pkgutil.walk_packages(parent.__path__, f"{parent.__name__}.")]
    for module in [parent, *map(importlib.import_module, names)]:
        assert doctest.testmod(module, extraglobs={"sd": sosdesign}).failed == 0, module.__name__
