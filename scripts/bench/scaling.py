"""How busy the ranks are kept, with a model that sleeps. MPI's own start-up is not counted."""

from __future__ import annotations

import argparse
import os
import subprocess
import tempfile
from pathlib import Path

from common import ROOT, fit, heading, mpirun, row

MODEL = """
[parameters]
b = { size = 5, value = 1, range = [-30, 30] }
[[experiment]]
library = "sleeper.so:sleeper"
thread_safe = true
"""
CLASSIC = ["--proposals=classic", "--init=lhs", "--burn=32", "--steps=64"]
CASES = {
    "25": (25, 0.1, ["--chains=50", *CLASSIC]),
    "256": (256, 1.0, ["--chains=512", *CLASSIC]),
    "256-default": (256, 1.0, ["--emulate=off", "--ess=10000"]),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    heading(["ranks", "mean call", "options", "whole run", "after burn-in", "calls", "seconds"])
    for name in parser.parse_args().cases:
        ranks, seconds, options = CASES[name]
        os.environ["SLEEP_SECONDS"] = str(seconds)
        with tempfile.TemporaryDirectory() as folder:
            source = ROOT / "scripts/bench/sleeper.c"
            subprocess.run(
                ["cc", "-O2", "-shared", "-fPIC", "-o", f"{folder}/sleeper.so", source, "-lm"], check=True
            )
            found = fit(Path(folder), MODEL, ["--seed=1", *options], mpirun(ranks))
        shares = [f"{found[key]:.3f}" for key in ("parallel_efficiency", "sampling_efficiency")]
        row(
            [
                ranks,
                f"{seconds} s",
                f"`{' '.join(options)}`",
                *shares,
                found["evaluations"],
                f"{found['seconds']:.0f}",
            ]
        )


if __name__ == "__main__":
    main()
