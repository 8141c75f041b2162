"""How long after `--time`, or after a signal, a launch ends, for models with many parameters."""

from __future__ import annotations

import argparse
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from common import FITMPI, heading, row

# Each has one parameter for each group of two rows.
MODELS = {
    "least squares": ("", "range = [-50, 50]", 'theory = "m[g]"'),
    "log-likelihood": ("", "range = [-50, 50]", 'logp = "-0.5*(m[g] - y)^2"'),
    "hierarchical": (
        'mu = { prior = "normal(0, 5)" }\ntau = { value = 1, range = [0.01, 10] }\n',
        'prior = "normal(mu, tau)"',
        'theory = "m[g]"',
    ),
}


def delay(folder: Path, options: list[str], seconds: float, by_signal: bool) -> float | None:
    """None if the fit ended by itself before then."""
    limit = [] if by_signal else [f"--time={seconds}s"]
    command = [FITMPI, "model.toml", "--overwrite", "--seed=1", *options, *limit]
    due = time.perf_counter() + seconds
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
        try:
            run.wait(seconds)
        except subprocess.TimeoutExpired:
            if by_signal:
                run.send_signal(signal.SIGUSR1)
        if run.wait() not in (0, 75):
            raise RuntimeError(f"{command} exited with {run.returncode}")
    late = time.perf_counter() - due
    return None if late < 0 and run.returncode == 0 else max(late, 0.0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[50, 200, 1000])
    parser.add_argument("--seconds", type=float, nargs="+", default=[1, 3, 7, 15])
    arguments, options = parser.parse_known_args()
    heading(["parameters", *(f"{name}, s" for name in MODELS)])
    for size in arguments.sizes:
        values, worst = np.random.default_rng(1).normal(1, 1.5, 2 * size), []
        for others, prior, source in MODELS.values():
            with tempfile.TemporaryDirectory() as name:
                folder = Path(name)
                rows = "".join(f"{1 + place // 2},{value},1\n" for place, value in enumerate(values))
                (folder / "d.csv").write_text(f"g,y,dy\n{rows}")
                parameters = f"{others}m = {{ value = 0.5, size = {size}, {prior} }}"
                (folder / "model.toml").write_text(
                    f'[parameters]\n{parameters}\n[[experiment]]\ndata = "d.csv"\n{source}\n'
                )
                each = [
                    delay(folder, options, seconds, turn % 2 == 1)
                    for turn, seconds in enumerate(arguments.seconds)
                ]
                worst.append(max((late for late in each if late is not None), default=0.0))
        row([size, *(f"{late:.2f}" for late in worst)])


if __name__ == "__main__":
    main()
