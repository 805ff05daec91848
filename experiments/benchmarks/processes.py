"""Whole processes, as a user starts them, against the first release and against a script.

Each side runs from a byte-compiled copy of its source, as an installed package does, with the same libraries.
"""

import compileall
import io
import json
import os
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import qjax
from experiments.benchmarks import control_script
from experiments.benchmarks.harness import Comparison
from experiments.benchmarks.solver import cost_error
from experiments.common import PROBLEMS, ROOT, SETUPS

RELEASED = "2464fbe"
PEER = f"qjax at {RELEASED}"
ATOM, ATOM_COST = PROBLEMS / "atom-cavity-h2.json", 4.0801316
SQUEEZER = ROOT / "qjax" / "examples" / "lossy-squeezer.toml"
KNOWN_COSTS = {4: 244.9991, 6: 244.797}  # of unstable-two-mode-h2, by the controller's modes


class Installation:
    def __init__(self, folder):
        self.folder, self.result = folder, folder / "out" / "result.json"
        compileall.compile_dir(folder / "qjax", quiet=1)

    def run(self, *arguments, cached=False):
        """Returns the seconds that the command took. Unless `cached`, its cache begins empty."""
        cache = self.folder / "cache"
        if not cached:
            shutil.rmtree(cache, ignore_errors=True)
        writes = ("--out", self.result.parent, "--overwrite") if arguments[0] != "check" else ()
        command = [sys.executable, "-m", "qjax", *arguments, *writes]
        return _timed(command, cwd=self.folder, env=os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)})

    @property
    def cost(self):
        return json.loads(self.result.read_text())["cost"]

    def error(self, problem, ceiling):
        """How far the stored cost is from python-control's, or above `ceiling`."""
        checked = cost_error(qjax.load_problem(problem), qjax.load_system(self.result), self.cost)
        return max(checked, self.cost / ceiling - 1)


def _timed(command, **options):
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, **options)
    return time.perf_counter() - start


@contextmanager
def _installations():
    """This checkout's, and the first release's."""
    archive = subprocess.run(["git", "archive", RELEASED, "qjax"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise SystemExit(f"These rows need commit {RELEASED}. Run them in a full clone of the repository.")
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        shutil.copytree(ROOT / "qjax", Path(folder, "now", "qjax"))
        files.extractall(Path(folder, "released"), filter="data")
        yield Installation(Path(folder, "now")), Installation(Path(folder, "released"))


def _medians(runs, turns):
    return [
        statistics.median(times)
        for times in zip(*([run() for run in runs] for _ in range(turns)), strict=True)
    ]


def first_solve(settings):
    script = partial(_timed, [sys.executable, control_script.__file__, ATOM, str(ATOM_COST)])
    with _installations() as (now, released):
        cold = [partial(side.run, "solve", ATOM) for side in (now, released)]
        runs = [*cold, partial(now.run, "solve", ATOM, cached=True), script]
        cold, before, cached, scripted = _medians(runs, 1 if settings.quick else 3)
        row = partial(Comparison, error=now.error(ATOM, released.cost))
    yield row("qjax solve on atom-cavity-h2, cold", cold, PEER, before, 2)
    yield row("qjax solve on atom-cavity-h2, cold", cold, "the python-control script", scripted, None)
    yield row("qjax solve on atom-cavity-h2, cached", cached, "the python-control script", scripted, 1)


def first_check(settings):
    """The first release has no `evaluate`, so that is timed against its `check` of a network."""
    commands = [
        ("check", ATOM),
        ("check", SQUEEZER),
        ("evaluate", SQUEEZER),
        ("evaluate", SETUPS / "ring-squeezer.toml"),
    ]
    with _installations() as (now, released):
        runs = [partial(released.run, "check", file, "--no-cache") for file in (ATOM, SQUEEZER)]
        runs += [partial(now.run, *command, "--no-cache") for command in commands]
        on_matrices, on_network, *times = _medians(runs, 1 if settings.quick else 5)
    for (command, file), seconds in zip(commands, times, strict=True):
        before = on_matrices if file == ATOM else on_network
        yield Comparison(
            f"qjax {command} on {file.stem}, no cache", seconds, f"check, {PEER}", before, 2.5, None
        )


def dense_penalty(settings):
    flags = ["--method", "penalty", "--optimizer", "adam", "--frequencies", "4096", "--starts", "8"]
    with _installations() as (now, released):
        seconds, before = (
            side.run("solve", ATOM, *flags, *["--steps", "80"] * settings.quick) for side in (now, released)
        )
        error = now.error(ATOM, float("inf") if settings.quick else released.cost)
    # Adam ends where its learning rate runs out, short of the last digits.
    yield Comparison(
        "penalty by Adam at 4096 frequencies, 8 starts, cold", seconds, PEER, before, 5, error, 1e-5
    )


def many_modes(settings):
    document = json.loads((PROBLEMS / "unstable-two-mode-h2.json").read_text())
    with _installations() as (now, released):
        for modes, known in list(KNOWN_COSTS.items())[: 1 if settings.quick else None]:
            file = now.folder / "problem.json"
            file.write_text(json.dumps(document | {"controller": document["controller"] | {"modes": modes}}))
            seconds, before = (side.run("solve", file) for side in (now, released))
            work = f"unstable-two-mode-h2 with {modes} modes to {now.cost:.4f}, cold"
            yield Comparison(
                work, seconds, f"{PEER}, to {released.cost:.4f}", before, 4, now.error(file, known)
            )
