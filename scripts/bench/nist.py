"""NIST's 27 regression problems from both starts, unbounded, with default settings, beside Bumps."""

from __future__ import annotations

import argparse
import contextlib
import io
import sys
import tempfile
import time
import warnings
from pathlib import Path
from statistics import median

import numpy as np
from common import fit, heading, row
from problems import FORMULAS, Array, Nist, read_nist

FITTERS = ["lm", "newton", "amoeba", "powell", "de", "ps", "rl", "snobfit"]
BUMPS_FITTERS = ["lm", "newton", "amoeba", "de"]


def digits(found: Array, certified: Array) -> float:
    return float(-np.log10(np.nan_to_num(np.max(np.abs(found / certified - 1)), nan=1.0) + 1e-16))


def ours(fitter: str, name: str, data: Nist, start: list[float]) -> tuple[float, int, float, float]:
    parameters = "".join(f"b{i} = {{ value = {value} }}\n" for i, value in enumerate(start, 1))
    observed = "log(y)" if name == "Nelson" else "y"
    experiment = f'data = "{data.path}"\ntheory = "{FORMULAS[name]}"\nobserved = "{observed}"\n'
    model = f"[parameters]\n{parameters}[[experiment]]\n{experiment}"
    with tempfile.TemporaryDirectory() as folder:
        summary = fit(Path(folder), model, [f"--fit={fitter}", "--seed=1", "--parallel=1"])
    best, std = (
        np.array([p.get(key, np.nan) for p in summary["parameters"].values()]) for key in ("best", "std")
    )
    return digits(best, data.values), summary["evaluations"], summary["seconds"], digits(std, data.deviations)


def bumps(fitter: str, name: str, data: Nist, start: list[float]) -> tuple[float, int, float, float]:
    from bumps.curve import Curve
    from bumps.fitproblem import FitProblem
    from bumps.fitters import fit as bumps_fit

    y, x, calls = data.columns[0], data.columns[1], [0]
    names = [f"b{i}" for i in range(1, len(start) + 1)]
    scope = vars(np) | {"calls": calls, "x1": x, "x2": data.columns[-1]}
    exec(f"def theory(x, {', '.join(names)}):\n calls[0] += 1\n return {FORMULAS[name]}", scope)
    curve = Curve(
        scope["theory"],
        x,
        np.log(y) if name == "Nelson" else y,
        np.full(len(y), data.sigma),
        **dict(zip(names, start)),
    )
    for parameter in curve.parameters().values():
        parameter.range(-np.inf, np.inf)
    np.random.seed(1)
    problem, began = FitProblem(curve), time.perf_counter()
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            problem.setp(bumps_fit(problem, method=fitter).x)
    except Exception as error:  # noqa: BLE001 (whatever Bumps raises is a miss, and is shown)
        print(f"Bumps {fitter} on {name}: {error!r}", file=sys.stderr)
    found = np.array([curve.parameters()[name].value for name in names])
    return digits(found, data.values), calls[0], time.perf_counter() - began, float("nan")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fitters", nargs="*", default=FITTERS)
    parser.add_argument("--peers", action="store_true", help="run Bumps too")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    cases = [(name, data, start) for name in FORMULAS for data in [read_nist(name)] for start in data.starts]
    heading(
        [
            "fitter",
            "4 digits, of 54",
            "6 digits",
            "sd to 3 digits",
            "median calls",
            "seconds in all",
            "missed",
        ]
    )
    for fitter in arguments.fitters:
        for solve in [ours, bumps] if arguments.peers and fitter in BUMPS_FITTERS else [ours]:
            found, calls, seconds, deviations = zip(*(solve(fitter, *case) for case in cases))
            missed = [f"{cases[i][0]}/{1 + i % 2}" for i, count in enumerate(found) if count < 6]
            counts = [sum(count >= least for count in found) for least in (4, 6)]
            sd = sum(count >= 3 for count in deviations) if solve is ours else ""
            label = fitter if solve is ours else f"Bumps {fitter}"
            row(
                [
                    label,
                    *counts,
                    sd,
                    f"{median(calls):,.0f}",
                    f"{sum(seconds):.1f}",
                    " ".join(missed) if len(missed) < 8 else "",
                ]
            )


if __name__ == "__main__":
    main()
