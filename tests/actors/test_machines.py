"""Other systems, imitated by taking Linux's calls away, and machines of unequal size."""

import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from distmud import __version__
from distmud.actors import runtime
from distmud.actors.dealing import nodes_by_size
from tests import commands

SMALL = commands.settings(satellites__count=2, run__symbols=64, run__detectors="hybrid", allocation__method="greedy")
WITHOUT_LINUX = """
import os, psutil
for name in ("sched_getaffinity", "sched_setaffinity", "pipe2", "memfd_create", "posix_fadvise"):
    delattr(os, name)
del psutil.Process.cpu_affinity
"""


def at_every_start(folder, code):
    """The environment in which every Python, Ray's too, first runs this."""
    (folder / "sitecustomize.py").write_text(code)
    return {"PYTHONPATH": os.pathsep.join([str(folder), *filter(None, [os.environ.get("PYTHONPATH")])])}


@pytest.mark.slow
def test_it_runs_without_the_calls_that_macos_lacks(tmp_path):
    environment = at_every_start(tmp_path, WITHOUT_LINUX)
    assert "hybrid" in commands.distmud("run", *SMALL, **environment).stdout
    first_run = "from distmud.machine import usable_cores; print(usable_cores())"
    assert int(subprocess.check_output([sys.executable, "-c", first_run], env=os.environ | environment)) >= 1


def test_windows_is_pointed_to_wsl_in_one_line(tmp_path):
    environment = at_every_start(tmp_path, "import sys\nsys.modules['fcntl'] = sys.modules['resource'] = None")
    (line,) = commands.distmud("--help", code=2, **environment).stderr.splitlines()
    assert "WSL" in line


@pytest.mark.slow
def test_an_actor_that_cannot_start_shows_why(tmp_path):
    failing = "import tempfile\ndef fail(*_, **__): raise OSError('the disk is full')\n"
    only_in_workers = "import sys\nif 'default_worker' in ' '.join(sys.orig_argv): tempfile.TemporaryDirectory = fail"
    shown = subprocess.run(
        [*commands.COMMAND, "run", *SMALL],
        capture_output=True,
        text=True,
        timeout=300,
        env=os.environ | at_every_start(tmp_path, failing + only_in_workers),
    )
    assert shown.returncode == 1
    assert "An actor could not start" in shown.stderr
    assert "the disk is full" in shown.stderr


def test_nodes_get_actors_by_their_cores():
    assert Counter(nodes_by_size([2, 8, 6], 8)) == {0: 1, 1: 4, 2: 3}
    assert Counter(nodes_by_size([4, 4, 4], 12)) == {0: 4, 1: 4, 2: 4}
    assert nodes_by_size([1, 63], 8) == [1] * 8


@pytest.mark.slow
def test_the_private_rays_workers_have_the_commands_priority():
    import ray

    with runtime.session():
        assert ray.get(ray.remote(lambda: os.nice(0)).remote()) == os.nice(0)


def test_the_templates_name_this_release():
    for name in ("Dockerfile", "kuberay.yaml"):
        assert f"distmud:{__version__}" in (Path(__file__).parents[2] / "cluster" / name).read_text()
    assert f"version: {__version__}" in (Path(__file__).parents[2] / "CITATION.cff").read_text()
