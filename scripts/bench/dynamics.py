"""The lynx_hare likelihood beside SciPy's odeint, and a whole fit of it with default settings."""

from __future__ import annotations

import os
import re
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
from common import FITMPI, ROOT, fit, heading, row
from problems import Array
from scipy.integrate import odeint

DATA = Path(os.environ["FITMPI_REFERENCE_DATA"], "posteriordb/lynx_hare.csv").resolve()
MODEL = (ROOT / "tests/posteriordb/lynx_hare.toml").read_text().replace('"DATA"', f"'{DATA}'")
NAMES = [
    f"{name}[{i}]" for name, size in (("theta", 4), ("z_init", 2), ("sigma", 2)) for i in range(1, size + 1)
]
POINT = [0.55, 0.028, 0.8, 0.024, 34.0, 5.9, 0.25, 0.25]
TABLE = np.loadtxt(DATA, delimiter=",", skiprows=1)
TIMES, LOGS = TABLE[:, 0], np.log(TABLE[:, 1:])


def rates(z: Array, _: float, a: float, b: float, c: float, d: float) -> tuple[float, float]:
    u, v = z.tolist()
    return (a - b * v) * u, (d * u - c) * v


def solve(tolerance: float) -> Array:
    return odeint(rates, POINT[4:6], TIMES, args=tuple(POINT[:4]), rtol=tolerance, atol=tolerance)


def scipy_microseconds(tolerance: float) -> float:
    sigma, began = np.array(POINT[6:]), time.perf_counter()
    for _ in range(300):
        np.sum(-0.5 * ((np.log(solve(tolerance)) - LOGS) / sigma) ** 2 - np.log(sigma))
    return (time.perf_counter() - began) / 300 * 1e6


def our_microseconds(folder: Path) -> float:
    command = [FITMPI, "model.toml", "--pars=start.par", "--time_model", "--preview", "--no-plots"]
    out = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    ((number, unit),) = re.findall(r"One call takes (\S+) (\w+)", out)
    return float(number) * {"us": 1, "ms": 1e3}[unit]


def main() -> None:
    heading(["rtol = atol", "fitmpi, us", "odeint, us", "ratio", "fitmpi's worst error", "odeint's"])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "start.par").write_text("".join(f"{name} {value}\n" for name, value in zip(NAMES, POINT)))
        for tolerance in (1e-4, 1e-6, 1e-8):
            settings = f"[ode]\nrtol = {tolerance}\natol = {tolerance}"
            (folder / "model.toml").write_text(MODEL.replace("[ode]", settings))
            rounds = [(our_microseconds(folder), scipy_microseconds(tolerance)) for _ in range(9)]
            ours, theirs = sorted(rounds, key=lambda pair: pair[1] / pair[0])[4]
            files = (folder / f"model.fit/theory-{number}.csv" for number in (1, 2))
            found = np.array([np.genfromtxt(file, delimiter=",", names=True)["theory"] for file in files]).T
            errors = (
                f"{np.abs(curves / solve(1e-13) - 1).max():.0e}" for curves in (found, solve(tolerance))
            )
            row([tolerance, f"{ours:.1f}", f"{theirs:.0f}", f"{theirs / ours:.0f}", *errors])
        runs = [fit(folder, MODEL, [f"--seed={seed}"]) for seed in range(1, 6)]
    heading(["default settings, 5 seeds", "median seconds", "most seconds", "median calls", "converged"])
    seconds, calls = ([run[key] for run in runs] for key in ("seconds", "evaluations"))
    row(
        [
            "lynx_hare",
            f"{median(seconds):.1f}",
            f"{max(seconds):.1f}",
            median(calls),
            sum(run["converged"] for run in runs),
        ]
    )


if __name__ == "__main__":
    main()
