"""Runs the real program on many experiments at once, and reads back their theory files."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

FITMPI = sys.argv[1]


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml(inner)}" for key, inner in value.items()) + " }"
    return json.dumps(value.tolist() if isinstance(value, np.ndarray) else value)


def run(experiments):
    tables = ("".join(f"{key} = {toml(value)}\n" for key, value in one.items()) for one in experiments)
    Path("many.toml").write_text("".join(f"[[experiment]]\n{table}" for table in tables))
    command = [FITMPI, "many.toml", "--preview", "--no-plots", "--parallel=1"]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def preview(experiments):
    """Each experiment's columns, by name."""
    done = run(experiments)
    assert done.returncode == 0, done.stderr
    for number in range(1, len(experiments) + 1):
        with open(f"many.fit/theory-{number}.csv") as file:
            names = file.readline().strip().split(",")
            yield dict(zip(names, np.loadtxt(file, delimiter=",", ndmin=2).T))
