"""The manual against the code, and the layout against the manual."""

import ast
import doctest
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

from distmud import Scenario
from distmud.readers.terminal_file import read_terminals
from distmud.scenario.describe import key_tables
from distmud.scenario.study import Study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_the_page_of_keys_is_the_codes():
    assert (ROOT / "docs" / "scenario.md").read_text().endswith(key_tables())


@pytest.mark.slow
def test_the_api_examples_run():
    outcome = doctest.testfile(str(ROOT / "docs" / "api.md"), module_relative=False)
    assert outcome.attempted > 15
    assert not outcome.failed


def test_the_sample_files_load(tmp_path):
    for page, kind in (("sweeps.md", "toml"), ("formats.md", "csv")):
        (tmp_path / kind).write_text((ROOT / "docs" / page).read_text().split(f"```{kind}")[1].split("```")[0])
    assert len(Study.load(tmp_path / "toml").points) == 6
    assert len(read_terminals(tmp_path / "csv", 0, "rural")) == 2
    assert Scenario.load(ROOT / "experiments" / "scenarios" / "pass.toml").timeline.duration_s == 600


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, _, anchor in re.findall(r"\]\(([\w./-]+)(#([\w-]+))?\)", page.read_text()):
        assert (page.parent / target).exists()
        if anchor:
            assert f"#-{anchor}\n" in (page.parent / target).read_text().lower().replace(" ", "-")


def imports_of(path):
    """All of them, even those inside functions."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


def test_imports_flow_one_way_and_in_no_circle():
    order = re.findall(r"^\| `(\w+)(?:\.py)?` \|", (ROOT / "docs" / "architecture.md").read_text(), re.MULTILINE)
    files = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in ROOT.glob("distmud/**/[!_]*.py")}
    graph = {name: set(imports_of(path)) for name, path in files.items()}
    for name, imported in graph.items():
        package = name.split(".")[1]
        above = order[order.index(package) + 1 :] if package in order or name.count(".") > 1 else order
        assert package == "actors" or "ray" not in {module.partition(".")[0] for module in imported}, name
        assert not {module.split(".")[1] for module in imported & files.keys()} & set(above), name
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= files.keys()


@pytest.mark.slow
def test_the_papers_figures_in_quick_mode(tmp_path):
    command = [sys.executable, "-m", "experiments.studies.paper", "--quick", "--out", tmp_path]
    assert "Over round-robin" in subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True).stdout
    assert len(list(tmp_path.glob("figures/*.pdf"))) == 11


def test_a_test_that_overruns_fails_and_its_children_end(tmp_path):
    (tmp_path / "conftest.py").write_text((ROOT / "tests" / "conftest.py").read_text().replace("= 600", "= 2"))
    (tmp_path / "test_it.py").write_text(
        "import subprocess\ndef test_it():\n    with subprocess.Popen(['sleep', '999']) as child:\n        child.wait()"
    )
    done = subprocess.run([sys.executable, "-m", "pytest"], cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert "took over 2 s" in done.stdout


def test_only_the_scenario_asks_which_waveform_it_has():
    asking = {path.parent.name for path in ROOT.glob("distmud/**/*.py") if "is_nb_iot" in path.read_text()}
    assert asking == {"scenario"}
