"""nautilus and PyVBMC on the costly problems, with their default settings. Install them first:

.venv/bin/pip install nautilus-sampler==1.0.6 pyvbmc==1.5.0
"""

from __future__ import annotations

import argparse
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import heading, row
from costly_models import NIST, Parameters, errors, reference
from problems import Array, Problem, nist

DRAWS = 100_000
# Stands for a likelihood of zero, which PyVBMC does not take.
LOWEST = -1e12


def nautilus(problem: Problem, log_density: Callable[[Array], float]) -> Array:
    from nautilus import Sampler

    low, high = np.array(problem.bounds, dtype=float).T
    sampler = Sampler(lambda unit: low + unit * (high - low), log_density, n_dim=len(low), seed=1)
    sampler.run(n_eff=2000)
    points, log_weights, _ = sampler.posterior()
    weights = np.exp(log_weights)
    draws: Array = points[np.random.default_rng(1).choice(len(points), DRAWS, p=weights / weights.sum())]
    return draws


def pyvbmc(problem: Problem, log_density: Callable[[Array], float]) -> Array:
    from pyvbmc import VBMC

    np.random.seed(1)
    (low, high), start = np.array(problem.bounds, dtype=float).T[:, None], np.array([problem.start])
    fitter = VBMC(
        lambda x: log_density(x.ravel()),
        start,
        low,
        high,
        0.5 * start,
        1.5 * start,
        options={"display": "off"},
    )
    draws: Array = fitter.optimize()[0].sample(DRAWS)[0]
    return draws


def describe(draws: Array) -> Parameters:
    def one(values: Array) -> dict[str, object]:
        values, inside = np.sort(values), int(0.95 * len(values))
        first = int(np.argmin(values[inside:] - values[:-inside]))
        return {"mean": values.mean(), "std": values.std(), "p95": [values[first], values[first + inside]]}

    return {f"b{i}": one(values) for i, values in enumerate(draws.T, 1)}


def measure(peer: Callable[[Problem, Callable[[Array], float]], Array], name: str) -> list[str]:
    problem, calls = nist(name), 0

    def log_density(x: Array) -> float:
        nonlocal calls
        calls += 1
        assert problem.log_density is not None
        return max(float(np.nan_to_num(problem.log_density(x), nan=LOWEST)), LOWEST)

    try:
        found = describe(peer(problem, log_density))
    except Exception as error:  # noqa: BLE001 (whatever a peer raises is a miss, and is shown)
        return [f"{calls:,}", repr(error), ""]
    with tempfile.TemporaryDirectory() as folder:
        mean, sd, interval = errors(found, reference(Path(folder), name))
    return [f"{calls:,}", f"{max(mean, sd):.2f}", f"{interval:.2f}"]


def main() -> None:
    peers = {peer.__name__: peer for peer in (nautilus, pyvbmc)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peers", nargs="*", default=list(peers))
    warnings.simplefilter("ignore")
    heading(["tool", "problem", "calls", "error of means and sds", "of 95% intervals"])
    for peer in parser.parse_args().peers:
        for name in NIST:
            row([peer, name, *measure(peers[peer], name)])


if __name__ == "__main__":
    main()
