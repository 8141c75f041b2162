"""How time and memory grow when a job is made ten times as large in one direction."""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import FITMPI, heading, row

DECAY = """
[parameters]
a = { value = 4, range = [0, 20] }
k = { value = 0.5, range = [0, 5] }
c = { value = 0.5, range = [-5, 5] }
[[experiment]]
data = "d*.csv"
theory = "a*exp(-k*x) + c"
"""


def write_decays(folder: Path, files: int, length: int) -> tuple[str, list[str]]:
    noise, x = np.random.default_rng(1), np.linspace(0, 10, length)
    for file in range(files):
        table = np.c_[x, 5 * np.exp(-0.6 * x) + 1 + noise.normal(0, 0.1, length), np.full(length, 0.1)]
        np.savetxt(folder / f"d{file}.csv", table, "%.6g", ",", header="x,y,dy", comments="")
    return DECAY, []


def parameters(_: Path, size: int) -> tuple[str, list[str]]:
    terms = " + ".join(f"normal_lpdf(b[{i + 1}], 0.9*b[{i}], 1)" for i in range(1, size))
    vector = f"b = {{ size = {size}, value = 1, range = [-50, 50] }}"
    return f'[parameters]\n{vector}\n[[experiment]]\nlogp = "normal_lpdf(b[1], 0, 2) + {terms}"\n', []


JOBS: dict[str, tuple[int, Callable[[Path, int], tuple[str, list[str]]]]] = {
    "rows": (10**6, lambda folder, size: write_decays(folder, 1, size)),
    "parameters": (200, parameters),
    "draws": (10**7, lambda folder, size: (write_decays(folder, 1, 100)[0], [f"--samples={size}"])),
    "files": (200, lambda folder, size: write_decays(folder, size, 100)),
}


def measure(name: str, size: int) -> None:
    with tempfile.TemporaryDirectory() as path:
        folder = Path(path)
        model, options = JOBS[name][1](folder, size)
        (folder / "model.toml").write_text(model)
        command = [FITMPI, "model.toml", "--seed=1", "--parallel=1", *options]
        job = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        usage = os.wait4(job.pid, 0)[2]
        summary = json.loads((folder / "model.fit/summary.json").read_text())
    seconds, megabytes = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3
    row(
        [
            f"{size:,} {name}",
            f"{summary['evaluations']:,}",
            f"{seconds:.1f}",
            f"{megabytes:.0f}",
            summary["converged"],
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(JOBS))
    heading(["from launch to report", "calls", "CPU seconds", "peak MB", "converged"])
    for name in parser.parse_args().names:
        for size in (JOBS[name][0] // 10, JOBS[name][0]):
            measure(name, size)


if __name__ == "__main__":
    main()
