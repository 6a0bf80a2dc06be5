import csv
import os
import signal
import subprocess
import time

import psutil
import pytest

from distmud import InputError, SweepResult
from distmud.scenario.study import Study
from distmud.studies.draw import run_draw
from experiments.benchmarks.sabotage import survivors
from tests.commands import COMMAND, distmud

STUDY = """
[study]
draws = 6
min_draws = 2
min_errors = 300
[grid]
radio.snr_db = [0, 5, 12]
"allocation.method" = ["local-search", "greedy"]
satellites.load_budget = [2048, 10]
[run]
symbols = 128
detectors = ["hybrid", "central-lmmse"]
"""


@pytest.mark.slow
def test_a_killed_sweep_resumes_to_the_numbers_of_one_process(tmp_path):
    study, out = tmp_path / "study.toml", tmp_path / "out"
    study.write_text(STUDY)
    with subprocess.Popen([*COMMAND, "sweep", study, "--out", out], start_new_session=True) as process:
        deadline = time.monotonic() + 120
        while not list(out.glob("points/*.json")) and time.monotonic() < deadline:
            time.sleep(0.02)
        children = {child.pid for child in psutil.Process(process.pid).children(recursive=True)}
        os.kill(process.pid, signal.SIGKILL)
    assert not survivors(children, 30)
    kept = {path: path.read_bytes() for path in out.glob("points/*.json")}
    assert 0 < len(kept) < 12
    assert "6 of 12 points could not be run" in distmud("sweep", study, "--out", out).stderr
    assert all(path.read_bytes() == content for path, content in kept.items())

    sweep = SweepResult.load(out)
    points = [
        (planned, point) for planned, point in zip(Study.load(study).points, sweep.points, strict=True) if point.draws
    ]
    assert [len(point.draws) for _, point in points][::5] == [2, 6]
    assert len({point.draws[1].seed for _, point in points}) == 1
    for planned, point in points:
        again = run_draw(planned.scenario, 1, {})[0]
        assert again.detectors["hybrid"].bit_errors == point.draws[1].detectors["hybrid"].bit_errors
    rows = list(csv.DictReader((out / "sweep.csv").read_text().splitlines()))
    assert [float(row["ber"]) for row in rows if row["ber"]] == [row["ber"] for row in sweep.rows() if row["detector"]]

    assert "another study" in distmud("sweep", study, "--out", out, "--set", "run.seed=1", code=2).stderr
    page = (out / "report.html").read_bytes()
    (out / "report.html").unlink()
    distmud("report", out)
    assert (out / "report.html").read_bytes() == page


def test_a_changed_file_changes_the_study(tmp_path):
    (tmp_path / "study.toml").write_text("[terminals]\nfile = 'sites.csv'")
    prints = set()
    for longitude in (1, 2, 1):
        (tmp_path / "sites.csv").write_text(f"lat,lon\n40,{longitude}")
        prints.add(Study.load(tmp_path / "study.toml").fingerprint())
    assert len(prints) == 2


def test_a_node_without_the_files_gets_them(tmp_path):
    (tmp_path / "study.toml").write_text("[terminals]\nfile = 'sites.csv'\n[run]\ndetectors = []")
    scenario = Study.load(tmp_path / "study.toml").scenario
    assert run_draw(scenario, 0, {tmp_path / "sites.csv": b"lat,lon\n40,1\n41,0"})[0].bits == 2048 * 2 * 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"[grid]\nrun.seed = {list(range(5000))}\nrun.symbols = {list(range(1, 5000))}", "limit of 10,000"),
        ("[grid]\nradio.snr = [1]", "radio.snr_db"),
        ("[grid]\nradio.snr_db = 1", "must be a list"),
        ("[grid]\nisl.loss = [0, 2]", "isl.loss is 2"),
        ("[study]\ndraw = 2", "Did you mean 'draws'"),
    ],
)
def test_bad_studies(tmp_path, text, words):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        Study.load(tmp_path / "study.toml")
