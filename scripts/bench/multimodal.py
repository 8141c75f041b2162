"""How often each global optimiser finds the minimum of standard test functions, over 20 seeds."""

from __future__ import annotations

import tempfile
from pathlib import Path
from statistics import median

from common import fit, heading, row

FITTERS = ["de", "ps", "rl", "snobfit"]
SEEDS = range(1, 21)
# Size, range, derived vectors, the function, and its minimum. No range is centred on the minimum.
RASTRIGIN = 'term = "b^2 + 10 - 10*cos(2*pi*b)"'
FUNCTIONS = {
    "six-hump camel": (
        2,
        (-3, 2.5),
        "",
        "(4 - 2.1*b[1]^2 + b[1]^4/3)*b[1]^2 + b[1]*b[2] + 4*(b[2]^2 - 1)*b[2]^2",
        -1.0316284535,
    ),
    "Rastrigin 2": (2, (-4.1, 6.1), RASTRIGIN, "sum(term)", 0),
    "Rastrigin 5": (5, (-4.1, 6.1), RASTRIGIN, "sum(term)", 0),
    "Ackley 5": (
        5,
        (-25, 40),
        's = "b^2"\nc = "cos(2*pi*b)"',
        "20 + exp(1) - 20*exp(-0.2*sqrt(sum(s)/5)) - exp(sum(c)/5)",
        0,
    ),
    "Schwefel 4": (4, (-500, 500), 'term = "-b*sin(sqrt(abs(b)))"', "sum(term)", -4 * 418.98288727),
}


def main() -> None:
    heading(["successes in 20 (median calls)", *FITTERS])
    for name, (size, (low, high), derived, formula, minimum) in FUNCTIONS.items():
        vector = f"b = {{ size = {size}, value = {0.8 * low}, range = [{low}, {high}] }}"
        model, cells = f'[parameters]\n{vector}\n{derived}\n[[experiment]]\nlogp = "-({formula})"\n', []
        for fitter in FITTERS:
            with tempfile.TemporaryDirectory() as folder:
                runs = [
                    fit(Path(folder), model, [f"--fit={fitter}", f"--seed={seed}", "--parallel=1"])
                    for seed in SEEDS
                ]
            found = sum(run["best"]["nllf"] < minimum + 1e-3 for run in runs)
            cells.append(f"{found} ({median(run['evaluations'] for run in runs):,.0f})")
        row([name, *cells])


if __name__ == "__main__":
    main()
