"""Fits on 16 ranks while workers are frozen, broken and killed at random. No draw may change.

    .venv/bin/python scripts/soak.py [--seed N] [--ess N]

FITMPI names the program; the default is the release build.
"""

from __future__ import annotations

import argparse
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import h5py

sys.path.insert(0, str(Path(__file__).parent / "bench"))
from common import FITMPI, MPI_ENVIRONMENT, mpirun

RANKS = 16
SECONDS_BETWEEN_FAULTS = 2.0
MOST_LAUNCHES = 60
MODEL = """
[parameters]
a = { value = 0.5, range = [-6, 6] }
b = { value = 0.5, range = [-6, 6] }
c = { value = 0.5, range = [-6, 6] }
[[experiment]]
python = "model.py:logp"
"""
# It fails in a part of its own range too, which must not be taken for a worker's fault.
FUNCTION = """
import os, time
def logp(a, b, c):
    if os.path.exists(f"broken-{os.getppid()}") or os.path.exists(f"broken-{os.getpid()}"):
        raise OSError(28, "No space left on device")
    time.sleep(float(os.environ["SLEEP_SECONDS"]))
    if a > 2:
        raise ValueError("no solution")
    return -(a * a + (b - 0.3 * a * a) ** 2 + c * c) / 2
"""
# How often each fault is chosen. A killed rank ends the launch, so that is the rarest.
FAULTS = {
    "freeze a rank": 3,
    "thaw a rank": 2,
    "break a rank": 3,
    "mend a rank": 2,
    "break a model's process": 3,
    "freeze a model's process": 1,
    "kill a model's process": 4,
    "kill a rank": 1,
}


def children(process: int, name: str) -> list[int]:
    found: list[int] = []
    with suppress(OSError):
        for thread in Path(f"/proc/{process}/task").iterdir():
            found += map(int, (thread / "children").read_text().split())
        return sorted(child for child in found if name in Path(f"/proc/{child}/comm").read_text())
    return []


class Launch:
    def __init__(self, folder: Path, command: list[str], environment: dict[str, str]) -> None:
        self.folder, self.frozen, self.broken = folder, list[int](), list[int]()
        with (folder / "log").open("a") as log:
            self.job = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)

    def harm(self, fault: str, chance: random.Random) -> bool:
        """Says whether there was anything to do it to."""
        ranks = children(self.job.pid, Path(FITMPI).name[:15])
        # Rank 0 holds the fit, so it may be killed or broken, but not frozen.
        others = [rank for rank in ranks if b"_RANK=0\0" not in Path(f"/proc/{rank}/environ").read_bytes()]
        models = [model for rank in ranks for model in children(rank, "python")]
        choices = {"freeze a rank": others, "thaw a rank": self.frozen, "mend a rank": self.broken}
        targets = choices.get(fault, models if "process" in fault else ranks)
        if not targets or len(ranks) < RANKS:
            return False
        target, action = chance.choice(targets), fault.split()[0]
        if action in ("thaw", "mend"):
            targets.remove(target)
        if action == "break":
            (self.folder / f"broken-{target}").touch()
        elif action == "mend":
            (self.folder / f"broken-{target}").unlink(missing_ok=True)
        else:
            os.kill(
                target, {"freeze": signal.SIGSTOP, "thaw": signal.SIGCONT, "kill": signal.SIGKILL}[action]
            )
        {"freeze a rank": self.frozen, "break a rank": self.broken}.get(fault, []).append(target)
        return True


def results(store: Path) -> object:
    summary = json.loads((store / "summary.json").read_text())
    with h5py.File(store / "posterior.nc") as file:
        draws = [
            file[name][...].tobytes()
            for name in ("posterior/a", "posterior/b", "posterior/c", "sample_stats/lp")
        ]
    return draws, summary["parameters"], summary["log_evidence"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--ess", type=int, default=20000)
    arguments = parser.parse_args()
    chance, done, began = random.Random(arguments.seed), Counter[str](), time.monotonic()
    fit = [FITMPI, "model.toml", f"--seed={arguments.seed}", f"--ess={arguments.ess}", "--no-plots"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.toml").write_text(MODEL)
        (folder / "model.py").write_text(FUNCTION)
        quiet = os.environ | MPI_ENVIRONMENT | {"SLEEP_SECONDS": "0"}
        subprocess.run([*fit, "--store=quiet"], cwd=folder, env=quiet, capture_output=True, check=True)
        command = [*mpirun(RANKS), *fit, "--store=soaked", "--worker-timeout=3s", "--checkpoint=2s"]
        for launches in range(1, MOST_LAUNCHES + 1):
            launch, kills = Launch(folder, command, quiet | {"SLEEP_SECONDS": "0.05"}), done["kill a rank"]
            # A rank that freezes while MPI itself is starting cannot be helped.
            while launch.job.poll() is None and (folder / "log").read_text().count("results in") < launches:
                time.sleep(0.1)
            while launch.job.poll() is None:
                time.sleep(chance.expovariate(1 / SECONDS_BETWEEN_FAULTS))
                fault = chance.choices(list(FAULTS), list(FAULTS.values()))[0]
                with suppress(OSError):
                    done[fault] += launch.harm(fault, chance)
            if launch.job.returncode == 0:
                break
            if done["kill a rank"] == kills:
                sys.exit(f"{(folder / 'log').read_text()}\nA launch failed although no rank was killed.")
        print(f"{launches} launches in {time.monotonic() - began:.0f} s")
        for fault in FAULTS:
            print(f"{done[fault]:4} x {fault}")
        if results(folder / "soaked") != results(folder / "quiet"):
            sys.exit(f"{(folder / 'log').read_text()}\nThe draws differ from those of the quiet run.")
        print("The draws and the evidence are those of the quiet run.")


if __name__ == "__main__":
    main()
