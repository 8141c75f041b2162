"""What the benchmark scripts share."""

from __future__ import annotations

import json
import os
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
FITMPI = os.environ.get("FITMPI", str(ROOT / "target/release/fitmpi"))
MPI_ENVIRONMENT = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}


def mpirun(ranks: int) -> list[str]:
    return ["mpirun", "--oversubscribe", "--bind-to", "none", "-n", str(ranks)]


def fit(folder: Path, model: str, options: Sequence[str], launcher: Sequence[str] = ()) -> dict[str, Any]:
    """Fits a model file's text afresh, and returns the summary."""
    (folder / "model.toml").write_text(model)
    command = [*launcher, FITMPI, "model.toml", "--overwrite", "--no-plots", *options]
    done = subprocess.run(
        command, cwd=folder, capture_output=True, text=True, env=os.environ | MPI_ENVIRONMENT, check=False
    )
    if done.returncode != 0:
        raise RuntimeError(f"{command} exited with {done.returncode}:\n{done.stderr}")
    summary: dict[str, Any] = json.loads((folder / "model.fit/summary.json").read_text())
    return summary


def row(cells: Iterable[object]) -> None:
    print("| " + " | ".join(str(cell) for cell in cells) + " |", flush=True)


def heading(cells: Sequence[str]) -> None:
    print()
    row(cells)
    row(["---"] * len(cells))
