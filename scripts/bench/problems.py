"""Posteriors to measure samplers on, each as a model file and as a NumPy log density."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from common import ROOT
from numpy.typing import NDArray

Array = NDArray[np.float64]

LINES = (ROOT / "tests/nist-formulas.txt").read_text().splitlines()
FORMULAS = dict(line.split(" ", 1) for line in LINES if not line.startswith("#"))


@dataclass
class Problem:
    """`experiment` is the body of the model file's one experiment."""

    start: list[float]
    bounds: list[tuple[float, float]]
    experiment: str
    log_density: Callable[[Array], float] | None = None
    spread_start: bool = False
    # Exact means and standard deviations by parameter index, where they are known.
    exact: dict[int, tuple[float, float]] = field(default_factory=dict)

    def toml(self) -> str:
        rows = zip(self.start, self.bounds)
        lines = [f"b{i} = {{ value = {v}, range = [{a}, {b}] }}" for i, (v, (a, b)) in enumerate(rows, 1)]
        return "\n".join(["[parameters]", *lines, "[[experiment]]", self.experiment, ""])


@dataclass
class Nist:
    path: Path
    starts: list[list[float]]
    values: Array
    deviations: Array
    sigma: float
    columns: Array


def read_nist(name: str) -> Nist:
    path = Path(os.environ["FITMPI_REFERENCE_DATA"], "nist", f"{name}.dat").resolve()
    text = path.read_text()
    table = np.array([row.split() for row in re.findall(r"(?m)^\s*b\d+\s*=(.*)$", text)], dtype=float)
    sigma = float(re.findall(r"Residual Standard Deviation:\s*(\S+)", text)[0])
    return Nist(path, table.T[:2].tolist(), table.T[2], table.T[3], sigma, np.loadtxt(path, skiprows=60).T)


def nist(name: str) -> Problem:
    data, formula = read_nist(name), FORMULAS[name]
    code, (y, x) = compile(formula, name, "eval"), data.columns

    def log_density(p: Array) -> float:
        theory = eval(code, {"exp": np.exp, "x": x}, {f"b{i}": value for i, value in enumerate(p, 1)})
        return float(-0.5 * np.sum(((theory - y) / data.sigma) ** 2))

    experiment = f'data = "{data.path}"\ntheory = "{formula}"\nsigma = {data.sigma}'
    return Problem(
        data.starts[1],
        [(min(0, 3 * value), max(0, 3 * value)) for value in data.starts[1]],
        experiment,
        log_density,
    )


def logp(terms: list[str]) -> str:
    return 'logp = "' + " + ".join(terms) + '"'


def normals(first: int, last: int, mean: float = 0) -> list[str]:
    return [f"normal_lpdf(b{i}, {mean}, 1)" for i in range(first, last + 1)]


def ar1(size: int) -> Problem:
    sd, rest = np.arange(1.0, size + 1), float(np.sqrt(1 - 0.81))

    def log_density(p: Array) -> float:
        z = p / sd
        return float(-0.5 * (z[0] ** 2 + np.sum(((z[1:] - 0.9 * z[:-1]) / rest) ** 2)))

    terms = [f"normal_lpdf(b{i}/{i}, 0.9*b{i - 1}/{i - 1}, {rest})" for i in range(2, size + 1)]
    exact = {i: (0.0, i + 1.0) for i in range(size)}
    return Problem(
        sd.tolist(), [(-20 * s, 20 * s) for s in sd], logp(normals(1, 1) + terms), log_density, exact=exact
    )


def banana() -> Problem:
    def log_density(p: Array) -> float:
        return float(-0.5 * ((p[0] / 10) ** 2 + (p[1] + 0.1 * p[0] ** 2 - 10) ** 2 + np.sum(p[2:] ** 2)))

    terms = ["normal_lpdf(b1, 0, 10)", "normal_lpdf(b2 + 0.1*b1^2 - 10, 0, 1)", *normals(3, 10)]
    return Problem(
        [1] * 10, [(-300, 300)] * 10, logp(terms), log_density, exact={0: (0, 10), 1: (0, 201**0.5)}
    )


def two_modes() -> Problem:
    def log_density(p: Array) -> float:
        return float(np.logaddexp(-0.5 * np.sum((p + 5) ** 2), np.log(2) - 0.5 * np.sum((p - 5) ** 2)))

    low, high = (" + ".join(normals(1, 10, mean)) for mean in (-5, 5))
    term = f"logaddexp(log(1/3) + {low}, log(2/3) + {high})"
    return Problem(
        [0] * 10, [(-10, 10)] * 10, logp([term]), log_density, True, {0: (5 / 3, (26 - 25 / 9) ** 0.5)}
    )


def squares(first: int, last: int) -> str:
    return "(" + " + ".join(f"b{i}^2" for i in range(first, last + 1)) + ")"


def box(size: int, half: float, terms: list[str], exact: dict[int, tuple[float, float]]) -> Problem:
    return Problem([1] * size, [(-half, half)] * size, logp(terms), exact=exact)


YARDSTICKS: dict[str, Callable[[], Problem]] = {
    "gauss3": lambda: nist("Gauss3"),
    "thurber": lambda: nist("Thurber"),
    "ar1-10": lambda: ar1(10),
    "ar1-40": lambda: ar1(40),
    "banana": banana,
    "two-modes": two_modes,
}

# Further shapes, so that choices in the sampler are not made for the yardsticks alone.
SHAPES: dict[str, Callable[[], Problem]] = {
    "student-3": lambda: box(5, 1e4, [f"-4*log1p({squares(1, 5)}/3)"], {0: (0, 3**0.5)}),
    "ring": lambda: box(2, 10, [f"normal_lpdf(sqrt{squares(1, 2)}, 5, 0.2)"], {0: (0, 12.56**0.5)}),
    "piled": lambda: Problem(
        [1] * 4, [(0, 50)] * 4, logp(["-b1 - 2*b2 - b3^2/2 - (b4 - b3)^2"]), exact={0: (1, 1)}
    ),
    "funnel": lambda: box(
        10, 1e4, ["normal_lpdf(b1, 0, 3)", f"-4.5*b1 - {squares(2, 10)}/2/exp(b1)"], {0: (0, 3)}
    ),
    "turned-banana": lambda: box(
        6,
        300,
        [
            "normal_lpdf(0.6*b3 + 0.8*b5, 0, 8)",
            "normal_lpdf(0.8*b3 - 0.6*b5 + 0.05*(0.6*b3 + 0.8*b5)^2, 0, 0.5)",
            "normal_lpdf(b1, b2, 0.3) + normal_lpdf(b2, 0, 2)",
            "normal_lpdf(b4, b1, 1) + normal_lpdf(b6, 0, 1)",
        ],
        {1: (0, 2)},
    ),
    "product": lambda: Problem([1] * 3, [(0.01, 20)] * 3, logp(["normal_lpdf(b1*b2*b3, 4, 0.1)"])),
    "laplace-30": lambda: box(30, 50, [f"-abs(b{i})" for i in range(1, 31)], {0: (0, 2**0.5)}),
    "rosenbrock-5": lambda: box(
        5, 30, [f"-(100*(b{i + 1} - b{i}^2)^2 + (1 - b{i})^2)/20" for i in range(1, 5)], {}
    ),
    "rugged": lambda: box(8, 20, [f"-b{i}^2/18 + 1.5*cos(6*b{i})" for i in range(1, 9)], {0: (0, 3)}),
}
