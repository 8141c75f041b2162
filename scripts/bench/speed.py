"""A whole DREAM run beside Bumps', on one thread and two, and the time from launch to report."""

from __future__ import annotations

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from common import FITMPI, heading, row
from problems import FORMULAS, nist, read_nist

ROUNDS = 7
BUMPS_MODEL = """
import numpy as np
from bumps.names import Curve, FitProblem
from numpy import cos, exp, pi, sin

y, x = np.loadtxt({path!r}, skiprows=60).T

def theory(x, {names}):
    return {formula}

start = dict(zip("{names}".split(", "), {start}))
curve = Curve(theory, x, y, np.full(len(y), {sigma}), **start)
for name, value in start.items():
    getattr(curve, name).range(*sorted([0, 3 * value]))
problem = FitProblem(curve)
"""
# Sampling, saving the draws and their statistics, as we do; neither draws plots.
BUMPS_RUN = """
import time
import numpy as np
from bumps.dream.stats import var_stats
from bumps.fitters import fit
from model import problem

np.random.seed(1)
samples = {calls} - 10000 * len(problem.getp())
began = time.perf_counter()
state = fit(problem, method="dream", burn=1000, samples=samples, alpha=0.0).state
sampled = time.perf_counter() - began
state.save("bumps")
var_stats(state.draw())
seconds = time.perf_counter() - began
import arviz
ess = arviz.ess(arviz.convert_to_dataset(state.chains()[1].swapaxes(0, 1))).x.min()
print(sampled, seconds, float(ess))
"""


def timed(folder: Path, options: list[str], cores: set[int]) -> tuple[float, int, float]:
    """The seconds from launch to exit, the calls, and the smallest effective sample size."""
    shutil.rmtree(folder / "model.fit", ignore_errors=True)
    os.sched_setaffinity(0, cores)
    began = time.perf_counter()
    subprocess.run([FITMPI, "model.toml", *options], cwd=folder, capture_output=True, check=True)
    seconds = time.perf_counter() - began
    summary = json.loads((folder / "model.fit/summary.json").read_text())
    return seconds, summary["evaluations"], min(one["ess_bulk"] for one in summary["parameters"].values())


def in_pairs(folder: Path, options: list[str], cores: list[int]) -> float:
    """The seconds for two separate one-core runs at once. They show what a second core is worth here."""
    began, jobs = time.perf_counter(), []
    for core in cores[:2]:
        os.sched_setaffinity(0, {core})
        command = [FITMPI, "model.toml", f"--store=core-{core}", *options]
        jobs.append(
            subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        )
    assert all(job.wait() == 0 for job in jobs)
    seconds = time.perf_counter() - began
    for core in cores[:2]:
        shutil.rmtree(folder / f"core-{core}")
    return seconds


def bumps(folder: Path, problem: str, calls: int) -> list[float]:
    data = read_nist(problem)
    names = ", ".join(f"b{i + 1}" for i in range(len(data.starts[1])))
    model = BUMPS_MODEL.format(
        path=str(data.path), formula=FORMULAS[problem], names=names, start=data.starts[1], sigma=data.sigma
    )
    (folder / "model.py").write_text(model)
    command = [sys.executable, "-c", BUMPS_RUN.format(calls=calls)]
    out = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, text=True, check=True).stdout
    return [float(word) for word in out.split()[-3:]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problem", nargs="?", default="Gauss3", choices=["Gauss3", "ENSO"])
    parser.add_argument("--alone", action="store_true", help="leave Bumps out")
    arguments = parser.parse_args()
    cores, calls = sorted(os.sched_getaffinity(0)), 10**6
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.toml").write_text(nist(arguments.problem).toml())
        options = ["--seed=1", f"--samples={calls}", "--no-plots"]
        ways = [(1, 1), (1, 2), (2, 2)]
        rounds, pairs = [], []
        for _ in range(ROUNDS):
            rounds.append(
                [
                    timed(folder, [*options, f"--parallel={threads}"], set(cores[:count]))
                    for threads, count in ways
                ]
            )
            pairs.append(in_pairs(folder, options, cores))
        one, spare, two = (sorted(runs)[ROUNDS // 2] for runs in zip(*rounds))
        launch = median(timed(folder, [], set(cores))[0] for _ in range(ROUNDS))
        runs = {
            "fitmpi, one core": one,
            "fitmpi, one thread and a spare core": spare,
            "fitmpi, two threads": two,
        }
        if not arguments.alone:
            os.sched_setaffinity(0, cores[:1])
            sampled, seconds, ess = bumps(folder, arguments.problem, calls)
            runs |= {
                "Bumps": (seconds, calls, ess),
                "Bumps, without saving or statistics": (sampled, calls, ess),
            }
    heading([f"1e6 calls of {arguments.problem}", "seconds", "calls a second", "effective samples a second"])
    for label, (seconds, made, ess) in runs.items():
        row([label, f"{seconds:.2f}", f"{made / seconds:,.0f}", f"{ess / seconds:,.0f}"])
    print(f"\nTwo threads give {one[0] / two[0]:.2f} times one core.")
    print(f"They give {spare[0] / two[0]:.2f} times one thread that has a spare core for writing.")
    print(f"Two separate runs at once give {2 * one[0] / median(pairs):.2f} times one core.")
    print(f"With no options, launch to report takes {launch:.2f} s.")


if __name__ == "__main__":
    main()
