"""Costly models: the calls and the rounds of calls that a fit takes with the emulator, and its accuracy."""

from __future__ import annotations

import argparse
import os
import re
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from common import fit, heading, mpirun, row
from costly_models import LIBRARY, NIST, OTHER_SOURCES, awkward, errors, reference
from problems import FORMULAS, nist, read_nist

SEEDS = range(1, 6)
WORKERS = 256


def library_model(folder: Path, name: str) -> str:
    """Builds the problem as a library that sleeps, and gives its model file."""
    data = read_nist(name)
    formula = re.sub(r"b(\d+)", r"p[\1 - 1]", FORMULAS[name])
    formula = re.sub(
        r"(\((?:[^()]|\([^()]*\))*\)|p\[[^]]*\]|x)\s*\*\*\s*(\d+|\([^()]*\))", r"pow(\1, \2)", formula
    )
    (folder / "model.c").write_text(LIBRARY % (", ".join(map(str, data.columns[1])), formula))
    subprocess.run(
        ["cc", "-O2", "-shared", "-fPIC", "-o", "model.so", "model.c", "-lm"], cwd=folder, check=True
    )
    return re.sub(r"theory = .*", 'library = "model.so:model"\nthread_safe = true', nist(name).toml())


def timed(folder: Path, model: str, options: list[str], sleep: float, ranks: int = 0) -> dict[str, Any]:
    """Fits on 256 workers. The rounds are the time in which any call was under way, over that of one call."""
    log = folder / "calls.log"
    log.unlink(missing_ok=True)
    os.environ.update(SLEEP_SECONDS=str(sleep), CALL_LOG=str(log))
    found = fit(
        folder,
        model,
        options if ranks else [*options, f"--parallel={WORKERS}"],
        mpirun(ranks) if ranks else (),
    )
    starts = np.sort(np.loadtxt(log))
    busy = np.minimum(np.diff(starts), sleep).sum() + sleep
    return found | {
        "calls": len(starts),
        "rounds": busy / sleep,
        "idle": starts[-1] + sleep - starts[0] - busy,
    }


def spread(values: list[float], digits: int = 0) -> str:
    return f"{median(values):,.{digits}f} ({max(values):,.{digits}f})"


def rounds(folder: Path, arguments: argparse.Namespace) -> None:
    heading(["problem", "calls", "rounds", "seconds with no call under way", "error of means and sds"])
    for name in NIST:
        model, exact = library_model(folder, name), reference(folder, name)
        runs = [timed(folder, model, [f"--seed={seed}"], arguments.sleep) for seed in SEEDS]
        assert all(run["converged"] for run in runs)
        columns = [
            spread([run[key] for run in runs], digits)
            for key, digits in [("calls", 0), ("rounds", 0), ("idle", 1)]
        ]
        row([name, *columns, spread([max(errors(run["parameters"], exact)[:2]) for run in runs], 2)])


def ranks(folder: Path, arguments: argparse.Namespace) -> None:
    heading(["problem", "ranks", "calls", "rounds", "seconds", "the draws of 1 worker"])
    model = library_model(folder, "Rat43")
    found = timed(folder, model, ["--seed=1"], 4 * arguments.sleep, WORKERS)
    os.environ["SLEEP_SECONDS"] = "0"
    is_same = fit(folder, model, ["--seed=1", "--parallel=1"])["parameters"] == found["parameters"]
    row(
        [
            "Rat43",
            found["ranks"],
            found["calls"],
            f"{found['rounds']:.0f}",
            f"{found['seconds']:.0f}",
            is_same,
        ]
    )


def approximate(folder: Path, _: argparse.Namespace) -> None:
    heading(["problem", "limit", "calls", "passed its check", "error of means and sds", "of 95% intervals"])
    for name in NIST:
        model, exact = nist(name).toml(), reference(folder, name)
        for limit in (60 * (len(exact) + 2), 0):
            runs = [
                fit(folder, model, ["--fit=emulator", f"--limit={limit}", f"--seed={seed}"]) for seed in SEEDS
            ]
            found = [errors(run["parameters"], exact) for run in runs]
            passed = f"{sum(run['converged'] for run in runs)} of {len(runs)}"
            misses = [spread([max(each[:2]) for each in found], 2), spread([each[2] for each in found], 2)]
            row([name, limit or "none", spread([run["evaluations"] for run in runs]), passed, *misses])


def on_and_off(folder: Path, models: dict[str, str], seeds: range) -> None:
    heading(
        ["model", "parameters", "calls without", "calls with", "emulator kept", "converged", "seconds with"]
    )
    for name, model in models.items():
        off, on = (
            [fit(folder, model, [f"--emulate={use}", f"--seed={seed}"]) for seed in seeds]
            for use in ("off", "on")
        )
        calls = [f"{median(run['evaluations'] for run in runs):,.0f}" for runs in (off, on)]
        kept, converged = sum(run["emulator"]["used"] for run in on), sum(run["converged"] for run in on)
        row(
            [
                name,
                len(on[0]["parameters"]),
                *calls,
                kept,
                converged,
                f"{median(run['seconds'] for run in on):.1f}",
            ]
        )


def sources(folder: Path, _: argparse.Namespace) -> None:
    on_and_off(folder, {name: write(folder) for name, write in OTHER_SOURCES.items()}, range(1, 4))


def hard(folder: Path, _: argparse.Namespace) -> None:
    on_and_off(folder, awkward(folder), range(1, 4))


TABLES: dict[str, Callable[[Path, argparse.Namespace], None]] = {
    table.__name__: table for table in (rounds, ranks, approximate, sources, hard)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(TABLES))
    parser.add_argument("--sleep", type=float, default=0.5, help="the seconds in one call")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.tables:
            TABLES[name](Path(folder), arguments)


if __name__ == "__main__":
    main()
