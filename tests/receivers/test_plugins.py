import json
import subprocess
import sys

import numpy as np
import pytest

import distmud
from distmud import InputError, Receiver, RunError, Scenario, SolverError
from experiments.common import run_here
from tests import commands, plugins

plugins.register()
SMALL = Scenario(run={"symbols": 64}, allocation={"method": "greedy"}, radio={"snr_db": 3})


def with_receiver(**methods):
    distmud.register_receiver("mine", type("Mine", (Receiver,), methods))
    return run_here(SMALL.with_values({"run.detectors": ["mine"]}))


def test_the_manuals_receiver_is_short_and_is_the_lmmse_detector(tmp_path):
    values = {
        "run.detectors": ["matched-filters", "central-lmmse"],
        "isl.sample_bits": 32,
        "allocation.method": "strongest",
    }
    result = run_here(SMALL.with_values(values))
    ours, theirs = result.detectors.values()
    assert ours.bit_errors == theirs.bit_errors > 0
    assert ours.isl_bytes == 7 * 64 * 32 * 8
    assert np.sum(result.allocation.matching, axis=1).tolist() == [3] * 32
    assert max(example.count("\n") for example in plugins.EXAMPLES) < 50
    result.save(tmp_path)
    assert "matched-filters" in (tmp_path / "report.html").read_text()


def test_timers_replace_each_other_and_run_in_emulated_time():
    def on_samples(self, samples):
        self.set_timer(5.0)
        if self.index == 0:
            self.send(1, b"sooner", "hurry")

    def on_message(self, sender, message):
        self.set_timer(2.0)

    def on_timeout(self, sender):
        if self.index == 1:
            self.deliver(range(32), np.ones((16, 32, 2)))

    result = with_receiver(on_samples=on_samples, on_message=on_message, on_timeout=on_timeout)
    found = result.detectors["mine"]
    assert found.latency_ms.median == pytest.approx(2000 + result.isls[0].delay_ms, abs=6)
    assert found.isl_bytes_by_kind == {"hurry": 4 * 6}


@pytest.mark.parametrize(
    ("on_samples", "words"),
    [
        (lambda self, samples: 1 / 0, r"ZeroDivisionError.*test_plugins.py, line"),
        (lambda self, samples: self.deliver([0], np.ones((3, 1, 2))), r"\(16, 1, 2\)"),
        (lambda self, samples: self.deliver([32], np.ones((16, 1, 2))), "0 to 31"),
        (lambda self, samples: self.deliver([0], np.ones((16, 1, 2))), "more than once"),
        (lambda self, samples: self.send(self.index, b""), "cannot send"),
        (lambda self, samples: self.send((self.index + 1) % 8, samples), "must be bytes"),
        (lambda self, samples: samples.fill(0), "read-only"),
    ],
)
def test_a_faulty_receiver_is_named(on_samples, words):
    with pytest.raises(RunError, match=f"'mine'.*{words}"):
        with_receiver(on_samples=on_samples)


def test_one_that_never_stops_is_stopped(monkeypatch):
    monkeypatch.setattr("distmud.emulation.running.clock._EVENTS_PER_MEMBER", 20)
    with pytest.raises(RunError, match="'mine' does not stop"):
        with_receiver(on_samples=lambda self, _: self.set_timer(1), on_timeout=lambda self, _: self.set_timer(1))


def test_a_faulty_allocator_and_bad_registrations():
    distmud.register_allocator("flat", lambda problem: np.ones(3))
    with pytest.raises(SolverError, match=r"'flat'.*shape"):
        distmud.allocate(np.ones((1, 2, 2)), satellites_per_user=1, method="flat")
    for name, receiver, words in (
        ("Hybrid", Receiver, "distmud's own"),
        ("x", object, "subclass"),
        ("a,b", Receiver, "name"),
    ):
        with pytest.raises(InputError, match=words):
            distmud.register_receiver(name, receiver)


def test_a_scenario_imports_nothing():
    with pytest.raises(InputError, match="--plugin"):
        Scenario(run={"detectors": ["this:s"]})
    assert "this" not in sys.modules


@pytest.mark.slow
def test_a_file_and_an_entry_point_in_a_local_sweep(tmp_path):
    (tmp_path / "mine.py").write_text(plugins.SOURCE)
    (tmp_path / "theirs.py").write_text("def nobody(problem):\n    return problem.gains[0] < 0")
    (tmp_path / "theirs-1.dist-info").mkdir()
    (tmp_path / "theirs-1.dist-info" / "METADATA").write_text("Name: theirs\nVersion: 1")
    (tmp_path / "theirs-1.dist-info" / "entry_points.txt").write_text("[distmud.allocators]\nnobody = theirs:nobody")
    (tmp_path / "study.toml").write_text("[run]\nsymbols = 8\ndetectors = 'matched-filters'\n[study]\ndraws = 1")
    words = "sweep", "study.toml", "--plugin", "mine.py", "--engine", "local", "--set", "allocation.method=nobody"
    script = "import sys, atexit; atexit.register(lambda: print('ray' in sys.modules)); import distmud.__main__"
    done = subprocess.run(
        [sys.executable, "-c", script, *words, "--out", "out"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout.split()[-1]) == (0, "False"), done.stderr
    (draw,) = json.loads((tmp_path / "out" / "sweep.json").read_text())["points"][0]["draws"]
    assert (draw["sum_rate"], next(iter(draw["detectors"]))) == (0, "matched-filters")
    (tmp_path / "bad.py").write_text("import nothing_of_this_name")
    assert "bad.py, line 1" in commands.distmud("run", "--plugin", tmp_path / "bad.py", code=2).stderr


@pytest.mark.slow
def test_a_file_imports_the_module_beside_it_also_on_ray(tmp_path):
    (tmp_path / "sibling.py").write_text("def sure(llrs):\n    return llrs + 1")
    (tmp_path / "mine.py").write_text(
        "import distmud, numpy, sibling\n"
        "class Mine(distmud.Receiver):\n"
        "    def on_samples(self, samples):\n"
        "        self.deliver(range(32), sibling.sure(numpy.zeros((len(samples), 32, 2))))\n"
        "distmud.register_receiver('mine', Mine)"
    )
    words = commands.settings(run__detectors="mine", run__symbols=8, satellites__count=1, allocation__method="greedy")
    found = json.loads(commands.distmud("run", "--plugin", tmp_path / "mine.py", "--json", *words).stdout)
    assert found["detectors"]["mine"]["symbols"] == 8
