"""Calls per effective sample: fitmpi with default settings, beside Bumps' DREAM and emcee."""

from __future__ import annotations

import argparse
import contextlib
import io
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from common import fit, heading, row
from problems import SHAPES, YARDSTICKS, Array, Problem

PEER_STEPS = 2000


def efficiency(summary: dict[str, Any]) -> float:
    ess = min(parameter["ess_bulk"] for parameter in summary["parameters"].values())
    return float(1000 * ess / (summary["evaluations"] - summary["burn_evaluations"]))


def worst_error(summary: dict[str, Any], problem: Problem) -> float:
    """The largest error of a mean or a standard deviation, in exact standard deviations."""
    found = list(summary["parameters"].values())
    errors = [
        max(abs(found[i]["mean"] - m), abs(found[i]["std"] - s)) / s for i, (m, s) in problem.exact.items()
    ]
    return max(errors, default=float("nan"))


def ours(name: str, problem: Problem, seeds: range, options: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        runs = [
            fit(Path(folder), problem.toml(), ["--ess=10000", f"--seed={seed}", *options]) for seed in seeds
        ]
    row(
        [
            name,
            f"{median(efficiency(run) for run in runs):.3g}",
            f"{median(run['evaluations'] for run in runs):,.0f}",
            f"{median(run['burn_evaluations'] for run in runs):,.0f}",
            f"{sum(run['converged'] for run in runs)} of {len(runs)}",
            f"{max(worst_error(run, problem) for run in runs):.3f}",
            f"{median(run['seconds'] for run in runs):.2f}",
        ]
    )


class Counted:
    """A problem's log density, which counts the calls that are inside the bounds."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.calls = problem, 0
        self.low, self.high = np.array(problem.bounds, dtype=float).T

    def __call__(self, p: Array) -> float:
        if np.any(p < self.low) or np.any(p > self.high) or self.problem.log_density is None:
            return -np.inf
        self.calls += 1
        return self.problem.log_density(np.asarray(p))


def bumps_chains(density: Counted, seed: int) -> Array:
    from bumps.fitproblem import FitProblem
    from bumps.fitters import fit as bumps_fit
    from bumps.pdfwrapper import VectorPDF

    np.random.seed(seed)
    model = VectorPDF(lambda p: -density(p), density.problem.start)
    for parameter, bounds in zip(model.parameters().values(), density.problem.bounds):
        parameter.range(*bounds)
    size, init = len(density.low), "lhs" if density.problem.spread_start else "eps"
    with contextlib.redirect_stdout(io.StringIO()):
        options = {"burn": PEER_STEPS, "samples": PEER_STEPS * 10 * size, "init": init, "alpha": 0.0}
        state = bumps_fit(FitProblem(model), method="dream", **options).state
    return np.asarray(state.chains()[1][-PEER_STEPS:])


def emcee_chains(density: Counted, seed: int) -> Array:
    import emcee

    np.random.seed(seed)
    shape = (max(64, 4 * len(density.low)), len(density.low))
    near = np.array(density.problem.start) * (1 + 1e-3 * np.random.normal(size=shape))
    start = np.random.uniform(density.low, density.high, shape) if density.problem.spread_start else near
    sampler = emcee.EnsembleSampler(*shape, density, moves=emcee.moves.DEMove())
    sampler.run_mcmc(start, 2 * PEER_STEPS)
    return np.asarray(sampler.get_chain(discard=PEER_STEPS))


def peer(chains_of: Any, problem: Problem, seeds: range) -> str:
    """Half of the steps are burn-in, and so half of the calls are charged."""
    import arviz

    figures, rhats = [], []
    for seed in seeds:
        density = Counted(problem)
        data = arviz.convert_to_dataset(chains_of(density, seed).swapaxes(0, 1))
        figures.append(1000 * float(arviz.ess(data).x.min()) / (density.calls / 2))
        rhats.append(float(arviz.rhat(data).x.max()))
    return f"{median(figures):.2g}" + ("*" if median(rhats) > 1.05 else "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(YARDSTICKS | SHAPES))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--peers", action="store_true", help="run the peers instead")
    arguments, options = parser.parse_known_args()
    seeds = range(1, arguments.seeds + 1)
    if arguments.peers:
        heading(["posterior", "Bumps DREAM", "emcee, DE move"])
        for name in (name for name in arguments.names if name in YARDSTICKS):
            row([name, *(peer(chains, YARDSTICKS[name](), seeds) for chains in (bumps_chains, emcee_chains))])
        return
    heading(
        [
            "posterior",
            "ESS per 1000 calls",
            "all calls",
            "burn-in calls",
            "converged",
            "worst error",
            "seconds",
        ]
    )
    for name in arguments.names:
        ours(name, (YARDSTICKS | SHAPES)[name](), seeds, options)


if __name__ == "__main__":
    main()
