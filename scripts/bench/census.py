"""Lists every warning that default fits give on the examples, NIST's problems and posteriordb's."""

from __future__ import annotations

import json
import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from common import FITMPI, ROOT, fit, heading, row
from problems import FORMULAS, read_nist

EXAMPLES = [
    "decay/expression.toml",
    "decay/python.toml",
    "decay/command.toml",
    "decay/bumps_model.py",
    "peaks/peaks.toml",
    "epidemic/sir.toml",
    "scattering/spheres.toml",
]


def models() -> Iterator[tuple[str, str]]:
    for path in sorted((ROOT / "tests/posteriordb").glob("*.toml")):
        data = Path(os.environ["FITMPI_REFERENCE_DATA"], "posteriordb", f"{path.stem}.csv").resolve()
        yield path.stem, path.read_text().replace('"DATA"', json.dumps(str(data)))
    for name, formula in FORMULAS.items():
        nist = read_nist(name)
        parameters = "".join(f"b{i} = {{ value = {value} }}\n" for i, value in enumerate(nist.starts[1], 1))
        observed = "log(y)" if name == "Nelson" else "y"
        experiment = f'data = {json.dumps(str(nist.path))}\ntheory = "{formula}"\nobserved = "{observed}"\n'
        yield name, f"[parameters]\n{parameters}[[experiment]]\n{experiment}"


def summaries(folder: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    for example in EXAMPLES:
        command = [
            FITMPI,
            str(ROOT / "examples" / example),
            "--seed=1",
            "--overwrite",
            f"--store={folder / 'e'}",
        ]
        subprocess.run(command, capture_output=True, check=True)
        yield example, json.loads((folder / "e/summary.json").read_text())
    for name, model in models():
        yield name, fit(folder, model, ["--seed=1"])


def main() -> None:
    heading(["model", "converged", "warning"])
    counts = []
    with tempfile.TemporaryDirectory() as folder:
        for name, summary in summaries(Path(folder)):
            counts.append(len(summary["warnings"]))
            for warning in summary["warnings"]:
                row([name, summary["converged"], warning.split(". ")[0]])
    print(f"\n{sum(counts)} warnings in {len(counts)} fits, of which {counts.count(0)} have none")


if __name__ == "__main__":
    main()
