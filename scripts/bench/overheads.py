"""What fitmpi itself costs: a Python call, rank 0's work, a waiting rank, memory and checkpoints."""

from __future__ import annotations

import argparse
import os
import re
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median

from common import FITMPI, MPI_ENVIRONMENT, ROOT, fit, heading, mpirun, row

PARAMETERS = "[parameters]\n" + "".join(f"{name} = {{ value = 1, range = [-30, 30] }}\n" for name in "abcde")
FORMULA = "-a*a - b*b - c*c - d*d - e*e"
EXPRESSION = f'{PARAMETERS}[[experiment]]\nlogp = "{FORMULA}"\n'


def microseconds(folder: Path, model: str, options: list[str]) -> float:
    runs = [fit(folder, model, options) for _ in range(3)]
    return float(median(1e6 * run["seconds"] / run["evaluations"] for run in runs))


def python(folder: Path) -> None:
    source = f"def f(a, b, c, d, e):\n    return {FORMULA}\n"
    (folder / "model.py").write_text(source)
    scope: dict = {}
    exec(source, scope)
    function, began = scope["f"], time.perf_counter()
    for _ in range(10**6):
        function(1.0, 2.0, 3.0, 4.0, 5.0)
    plain = time.perf_counter() - began
    heading(["us a call", "plain loop", "whole fit", "same fit, as an expression", "cost of using Python"])
    for proposals in ("auto", "classic"):
        options = ["--seed=1", "--parallel=1", "--samples=5e5", "--emulate=off", f"--proposals={proposals}"]
        models = [f'{PARAMETERS}[[experiment]]\npython = "model.py:f"\n', EXPRESSION]
        ours, sampler = (microseconds(folder, model, options) for model in models)
        figures = [plain, ours, sampler, ours - sampler - plain]
        row([f"`--proposals={proposals}`", *(f"{figure:.1f}" for figure in figures)])


def launch(folder: Path, command: list[str], **variables: str) -> subprocess.Popen[str]:
    environment = os.environ | MPI_ENVIRONMENT | variables
    return subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )


def cpu_seconds(process: int) -> float:
    """Of the main thread, which is the one that passes messages."""
    return int(Path(f"/proc/{process}/schedstat").read_text().split()[0]) / 1e9


def sleeping_ranks(folder: Path, ranks: int, seconds: float, options: list[str]) -> tuple[list[float], float]:
    """Each rank's share of a core, and the calls per second, while draws are being kept."""
    subprocess.run(
        ["cc", "-O2", "-shared", "-fPIC", "-o", folder / "s.so", ROOT / "scripts/bench/sleeper.c", "-lm"],
        check=True,
    )
    (folder / "model.toml").write_text(
        f'{PARAMETERS}[[experiment]]\nlibrary = "s.so:sleeper"\nthread_safe = true\n'
    )
    command = [*mpirun(ranks), FITMPI, "model.toml", "--overwrite", "--steps=1e9", "--time=12s", *options]
    job = launch(folder, command, SLEEP_SECONDS=str(seconds))
    next(line for line in job.stderr or [] if "sampling" in line)
    processes = [int(word) for word in Path(f"/proc/{job.pid}/task/{job.pid}/children").read_text().split()]
    before = [cpu_seconds(process) for process in processes]
    time.sleep(4)
    shares = [(cpu_seconds(process) - then) / 4 for process, then in zip(processes, before)]
    calls = re.findall(r"(\d+)/s", job.communicate()[1])
    return shares, float(calls[-1]) if calls else float("nan")


def waiting(folder: Path) -> None:
    shares, _ = sleeping_ranks(
        folder, 12, 0.1, ["--chains=4", "--proposals=classic", "--init=eps", "--burn=0"]
    )
    heading(["12 ranks, 4 chains, 100 ms a call", "rank 0", "the busiest other rank"])
    row(["share of a core", f"{shares[0]:.1%}", f"{max(shares[1:]):.1%}"])


def leader(folder: Path) -> None:
    heading(["rank 0's cost per candidate", "us"])
    # Calls of over 1 ms travel singly, and this many workers leave rank 0 little time to sleep.
    shares, rate = sleeping_ranks(
        folder, 4, 0.003, ["--parallel=32", "--init=cov", "--burn=0", "--chains=256"]
    )
    row(["proposing, deciding, storing, and a message each way", f"{1e6 * shares[0] / rate:.1f}"])


def memory(folder: Path) -> None:
    (folder / "model.toml").write_text(EXPRESSION)
    heading(
        [
            "draws",
            "MB while sampling",
            "ms a checkpoint",
            "largest checkpoint, MB",
            "MB in the final statistics",
        ]
    )
    for draws in ("1e6", "1e7"):
        options = [
            "--overwrite",
            "--no-plots",
            "--seed=1",
            "--parallel=1",
            f"--samples={draws}",
            "--checkpoint=0.1s",
        ]
        sampling, final, size, log = 0.0, 0.0, 0, folder / "log"
        command, environment = [FITMPI, "model.toml", *options], os.environ | {"FITMPI_LOG": "debug"}
        with log.open("w") as output:
            job = subprocess.Popen(command, cwd=folder, env=environment, stdout=output, stderr=output)
        while job.poll() is None:
            peak = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{job.pid}/status").read_text())
            final = max([final, *(int(kilobytes) / 1e3 for kilobytes in peak)])
            if (folder / "model.fit/progress.json").exists() and (
                folder / "model.fit/checkpoint.h5"
            ).exists():
                sampling, size = final, max(size, (folder / "model.fit/checkpoint.h5").stat().st_size)
            time.sleep(0.01)
        times = [1e3 * float(seconds) for seconds in re.findall(r"checkpoint in (\S+)", log.read_text())]
        row([draws, f"{sampling:.0f}", f"{median(times):.0f}", f"{size / 1e6:.1f}", f"{final:.0f}"])


def main() -> None:
    parts = {part.__name__: part for part in (python, leader, waiting, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    for name in parser.parse_args().parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
