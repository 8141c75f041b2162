"""The models on which the emulator is measured, and how an answer is compared with the right one."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from common import ROOT, fit
from problems import SHAPES, YARDSTICKS, ar1, nist

NIST = ["Misra1a", "Rat43", "MGH09", "Thurber", "Gauss3"]
Parameters = dict[str, dict[str, Any]]

# Takes the x values and the formula. Each call logs the moment at which it began.
LIBRARY = r"""
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
static const double xs[] = {%s};
int model(const double *p, size_t n, double *out, size_t n_out) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    FILE *log = fopen(getenv("CALL_LOG"), "a");
    fprintf(log, "%%.6f\n", now.tv_sec + 1e-9 * now.tv_nsec);
    fclose(log);
    for (size_t row = 0; row < n_out; row++) {
        double x = xs[row];
        out[row] = %s;
    }
    double seconds = atof(getenv("SLEEP_SECONDS"));
    struct timespec left = {(time_t)seconds, (long)(fmod(seconds, 1) * 1e9)};
    while (seconds > 0 && nanosleep(&left, &left)) {}
    return 0;
}
"""

LYNX_HARE = """
import numpy as np
from scipy.integrate import odeint

def populations(t, is_lynx, theta, z_init):
    a, b, c, d = theta
    rates = lambda z, _: ((a - b * z[1]) * z[0], (d * z[0] - c) * z[1])
    return odeint(rates, z_init, t[is_lynx == 0], rtol=1e-9, atol=1e-9).T.ravel()
"""

REFL1D = """
import numpy as np
from refl1d.names import SLD, Experiment, FitProblem, NeutronProbe, air, silicon

oxide, metal, film = SLD("oxide", rho=3.4), SLD("metal", rho=8.9), SLD("film", rho=1.8)
sample = silicon(0, 4) | oxide(25, 4) | metal(180, 7) | film(90, 9) | air
probe = NeutronProbe(T=np.linspace(0.1, 4, 150), dT=0.01, L=4.75, dL=0.0475)
experiment = Experiment(probe=probe, sample=sample)
np.random.seed(1)
experiment.simulate_data(noise=4)
sample[0].interface.range(0, 15)
for layer in (sample[1], sample[2], sample[3]):
    layer.thickness.pmp(30)
    layer.interface.range(0, 15)
    layer.material.rho.pm(1)
problem = FitProblem(experiment)
"""

SASMODELS = """
import numpy as np
from bumps.names import FitProblem
from sasmodels.bumps_model import Experiment, Model
from sasmodels.core import load_model
from sasmodels.data import empty_data1D

model = Model(load_model("core_shell_sphere"), scale=0.05, radius=60, thickness=15, sld_core=1, sld_shell=3,
              sld_solvent=6.3, background=0.01, radius_pd=0.1, radius_pd_n=15)
experiment = Experiment(data=empty_data1D(np.geomspace(0.005, 0.3, 120), resolution=0.03), model=model)
np.random.seed(1)
experiment.simulate_data(noise=3)
model.scale.range(0, 0.2)
model.radius.range(30, 100)
model.thickness.range(2, 40)
model.sld_shell.range(0, 6)
model.radius_pd.range(0, 0.3)
model.background.range(0, 0.1)
problem = FitProblem(experiment)
"""


def reference(folder: Path, name: str) -> Parameters:
    """The answer from a long run on the formula, with no emulator."""
    parameters: Parameters = fit(folder, nist(name).toml(), ["--seed=99", "--ess=400000"])["parameters"]
    return parameters


def errors(found: Parameters, exact: Parameters) -> list[float]:
    """The largest errors of the means, the sds and the ends of the 95% intervals, in sds."""
    return [
        max(
            float(np.max(np.abs(np.subtract(found[name][key], right[key])))) / right["std"]
            for name, right in exact.items()
        )
        for key in ("mean", "std", "p95")
    ]


def lynx_hare(folder: Path) -> str:
    t, hare, lynx = np.loadtxt(
        Path(os.environ["FITMPI_REFERENCE_DATA"], "posteriordb/lynx_hare.csv"), delimiter=",", skiprows=1
    ).T
    table = np.column_stack([np.tile(t, 2), np.repeat([0, 1], len(t)), np.concatenate([hare, lynx])])
    np.savetxt(folder / "pelts.txt", table, header="t is_lynx y", comments="")
    (folder / "lynx_hare.py").write_text(LYNX_HARE)
    parameters = re.split(r"\[ode\]", (ROOT / "tests/posteriordb/lynx_hare.toml").read_text())[0]
    return f"""{parameters}[[experiment]]
data = "pelts.txt"
python = "lynx_hare.py:populations"
noise = "lognormal"
sigma = "where(is_lynx == 1, sigma[2], sigma[1])"
"""


def script(name: str, text: str) -> Callable[[Path], str]:
    def write(folder: Path) -> str:
        (folder / name).write_text(text)
        return f'[[experiment]]\nbumps = "{name}"\n'

    return write


OTHER_SOURCES: dict[str, Callable[[Path], str]] = {
    "lynx_hare in Python": lynx_hare,
    "a Refl1D script": script("layers.py", REFL1D),
    "a sasmodels script": script("shells.py", SASMODELS),
}


def awkward(folder: Path) -> dict[str, str]:
    """Models that an emulator might get wrong. They are formulas, since only calls are counted."""
    random = np.random.default_rng(1)
    for rows, noise in ((40, 0.2), (100_000, 3.0)):
        x = np.linspace(0, 10, rows)
        table = np.column_stack(
            [x, 5 * np.exp(-0.4 * x) + 1 + noise * random.normal(size=rows), np.full(rows, noise)]
        )
        np.savetxt(folder / f"{rows}.txt", table, header="x y dy", comments="")
    decay = """[parameters]
a = { value = 3, range = [0, 20] }
k = { value = 1, range = [0, 5] }
c = { value = 0.9, range = [-5, 5] }
"""

    def with_background(background: str, rows: int = 40, parameters: str = decay) -> str:
        return f'{parameters}[[experiment]]\ndata = "{rows}.txt"\ntheory = "a*exp(-k*x) + {background}"\n'

    bumps = " + ".join(f"g[{i}]*exp(-(x - {0.37 * i:.2f})^2/0.1)" for i in range(1, 28))
    return {
        "two modes": with_background("c^2"),
        "a constraint": 'constraints = ["a + c < 6"]\n' + with_background("c"),
        "fails in part": with_background("c + 0*sqrt(1 - c)"),
        "steps": with_background("floor(20*c)/20"),
        "noisy": with_background("c + 0.03*sin(1e7*(a + k*x + c))"),
        "100,000 rows": with_background("c", 100_000),
        "30 parameters": with_background(
            f"c + {bumps}", 40, decay + 'g = { size = 27, prior = "normal(0, 0.3)" }\n'
        ),
        "a thin curved ridge (Bennett5)": re.sub(r"\[0, (-[\d.]+)\]", r"[\1, 0]", nist("Bennett5").toml()),
        "long tails, no residuals": SHAPES["student-3"]().toml(),
        "a banana, no residuals": YARDSTICKS["banana"]().toml(),
        "30 parameters, no residuals": ar1(30).toml(),
    }
