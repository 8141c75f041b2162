"""One call of a scattering model on one core, beside sasmodels' compiled kernels in double precision.

fitmpi's time is that of the whole likelihood. sasmodels is timed twice: as a fit calls it, and its
compiled kernel alone, with the weights of the distributions already made and no smearing.
"""

from __future__ import annotations

import re
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from common import FITMPI, heading, row
from sasmodels import core, direct_model
from sasmodels.data import Data1D, empty_data2D
from sasmodels.details import make_kernel_args

ROUNDS = 3
CUTOFF = 1e-5
SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1.0}
Q = np.linspace(0.005, 0.5, 100)
PIXELS = np.linspace(-0.025, 0.025, 96)
SIZES = {"radius_pd": 0.1, "radius_pd_n": 35}
ALIGNED = {
    "radius_polar": 15,
    "radius_equatorial": 800,
    "theta": 90,
    "phi": 0,
    "theta_pd": 15,
    "theta_pd_n": 40,
}


def seconds(call: Callable[[], object]) -> float:
    began, calls = time.perf_counter(), 0
    while time.perf_counter() - began < 0.3:
        call()
        calls += 1
    return (time.perf_counter() - began) / calls


def run(folder: Path, *options: str) -> str:
    command = [FITMPI, "model.toml", "--parallel=1", *options]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout


def compare(title: str, name: str, values: dict[str, Any], data: Any, grid: str, folder: Path) -> None:
    parameters = "".join(f"{key} = {value}\n" for key, value in values.items())
    (folder / "model.toml").write_text(
        f"[parameters]\nscale = {{ value = 1 }}\nbackground = 0\n{parameters}"
        f"[[experiment]]\nsas = '{name}'\nresolution = 0.05\n{grid}\n"
    )
    run(folder, "--preview", "--no-plots")
    ours = np.genfromtxt(folder / "model.fit/theory-1.csv", delimiter=",", names=True)["theory"]
    theirs = direct_model.DirectModel(data, core.load_model(name, "double", "dll"), CUTOFF)
    difference = np.max(np.abs(ours / theirs(background=0, **values) - 1))
    kernel = theirs._kernel
    details, numbers, _ = make_kernel_args(kernel, direct_model.get_mesh(kernel.info, values, kernel.dim))

    def own_seconds() -> float:
        found = re.search(r"One call takes ([\d.]+) ?(\S+)", run(folder, "--simulate", "--time_model"))
        assert found is not None
        return float(found[1]) * SECONDS[found[2]]

    rounds = [
        (
            own_seconds(),
            seconds(lambda: theirs(background=0, **values)),
            seconds(lambda: kernel(details, numbers, CUTOFF, False)),
        )
        for _ in range(ROUNDS)
    ]
    own, whole, bare = np.min(rounds, axis=0)
    times = (f"{1e3 * one:.3g}" for one in (own, whole, bare))
    row([title, *times, f"{whole / own:.1f}", f"{bare / own:.1f}", f"{difference:.0e}"])


def main() -> None:
    heading(["model", "fitmpi (ms)", "sasmodels (ms)", "its kernel (ms)", "ratio", "to kernel", "difference"])
    curve = (Data1D(x=Q, dx=0.05 * Q), f"q = {Q.tolist()}")
    detector = (empty_data2D(PIXELS, resolution=0.05), f"qx = {PIXELS.tolist()}\nqy = {PIXELS.tolist()}")
    with tempfile.TemporaryDirectory() as folder:
        compare("sphere, 35 radii, 100 q", "sphere", SIZES, *curve, Path(folder))
        compare("cylinder, 35 radii, 100 q", "cylinder", SIZES, *curve, Path(folder))
        compare("ellipsoid, 40 angles, 96 x 96 pixels", "ellipsoid", ALIGNED, *detector, Path(folder))


if __name__ == "__main__":
    main()
