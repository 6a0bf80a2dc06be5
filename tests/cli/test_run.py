import json
import os
import signal
import subprocess
import time
from contextlib import suppress
from dataclasses import astuple

import psutil
import pytest

from distmud import Result, Scenario
from distmud.radio.orbits import walker_shell
from experiments.benchmarks.sabotage import survivors
from tests.commands import COMMAND, distmud, settings
from tests.readers.samples import OMM, omm_csv


@pytest.mark.slow
def test_the_main_job(tmp_path):
    long = tmp_path / ("t" * 150)
    long.mkdir()
    shell = walker_shell(Scenario(orbits={"altitude_km": 360, "planes": 40, "per_plane": 30}).orbits)
    records = [
        dict(zip(OMM, (f"{item.name} [DTC]", item.number, item.epoch.isoformat(), *astuple(item)[3:10]), strict=True))
        for item in shell
    ]
    (tmp_path / "orbits.csv").write_text(omm_csv(OMM, *records))
    orbits = ["--orbits", tmp_path / "orbits.csv", *settings(orbits__name_filter="DTC", run__symbols=256)]
    data = json.loads(distmud("run", *orbits, "--json", "--out", tmp_path / "out", TMPDIR=str(long)).stdout)
    assert data == Result.load(tmp_path / "out").to_dict()
    assert (data["format_version"], data["allocation"]["method"], len(data["allocation"]["matching"])) == (5, "slm", 32)
    assert [len(detector["actors"]) for detector in data["detectors"].values()] == [8, 8, 1, 1, 1]
    for detector in data["detectors"].values():
        assert (detector["symbols"], detector["bits"]) == (256, 256 * 64)
        assert detector["ber"] == detector["bit_errors"] / detector["bits"] < 0.05
        assert detector["isl_bytes"] > 0 < detector["wall_seconds"]
    assert all(
        "[DTC]" in actor["name"] and actor["load"] <= actor["load_budget"]
        for actor in data["detectors"]["hybrid"]["actors"]
    )
    assert data["detectors"]["central-mpa"]["actors"][0]["load"] == 12 * 4**8
    assert not survivors({actor["pid"] for detector in data["detectors"].values() for actor in detector["actors"]})
    assert "exists already" in distmud("run", "--out", tmp_path / "out", code=2).stderr


@pytest.mark.slow
def test_when_all_satellites_die_the_finished_blocks_are_shown_and_stored(tmp_path):
    words = settings(satellites__count=1, faults__kill=[0], run__detectors="hybrid", allocation__method="greedy")
    done = distmud("run", *words, "--out", tmp_path, code=1)
    assert "All satellites have died" in done.stderr
    assert "1,024 symbols" in done.stdout
    assert Result.load(tmp_path).detectors["hybrid"].symbols == 1024


def as_in_a_terminal():
    """A script's background jobs inherit SIGINT as ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.parametrize("moment", ["raylet", "ray::HostActor"])
@pytest.mark.slow
def test_ctrl_c_leaves_no_process(moment):
    words = settings(satellites__count=2, run__symbols=10**8, run__detectors="hybrid", allocation__method="greedy")
    with subprocess.Popen(
        [*COMMAND, "run", *words],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=as_in_a_terminal,
    ) as process:
        children, deadline = {}, time.monotonic() + 120
        while not any(name.startswith(moment[:15]) for name in children.values()) and time.monotonic() < deadline:
            time.sleep(0.2)
            for child in psutil.Process(process.pid).children(recursive=True):
                with suppress(psutil.NoSuchProcess):
                    children[child.pid] = child.name()
        os.killpg(process.pid, signal.SIGINT)
        try:
            assert "Traceback" not in process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert not survivors(set(children))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "run.symbls=3"], "Did you mean 'run.symbols'?"),
        (["--set", "isl.loss=2"], "isl.loss is 2"),
        (["--set", "satellites.count=al"], 'or "all"'),
        (["missing.toml"], "Cannot read missing.toml"),
    ],
)
def test_bad_input_gets_one_message(words, message):
    done = distmud("run", *words, "--json", code=2)
    assert message in done.stderr
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)


@pytest.mark.slow
def test_a_first_run_says_that_it_compiles(tmp_path):
    words = "run", "--engine", "local", *settings(preset="ntn-iot", run__frames=1)
    first, second = (distmud(*words, NUMBA_CACHE_DIR=str(tmp_path)).stderr for _ in range(2))
    assert ("compiling kernels, 0%" in first) == (len(os.sched_getaffinity(0)) > 1)
    assert "compiling" not in second
