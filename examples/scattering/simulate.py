"""Writes spheres.dat. sasmodels computes it, so the example's fit is also a check against that."""

from pathlib import Path

import numpy as np
from sasmodels.core import load_model
from sasmodels.data import Data1D
from sasmodels.direct_model import DirectModel

TRUTH = {
    "radius": 60,
    "radius_pd": 0.12,
    "radius_pd_n": 35,
    "radius_pd_type": "schulz",
    "volfraction": 0.15,
    "background": 0.05,
    "sld": 3.47,
    "sld_solvent": 6.36,
    "structure_factor_mode": 1,
}

q = np.geomspace(0.005, 0.3, 100)
dq = np.hypot(0.001, 0.05 * q)
exact = DirectModel(Data1D(x=q, dx=dq), load_model("sphere@hardsphere", "double"))(**TRUTH)
errors = np.hypot(0.02 * exact, 0.01 * np.sqrt(exact))
noisy = exact + errors * np.random.default_rng(1).standard_normal(len(q))
header = "Simulated: radius 60, radius_pd 0.12, volfraction 0.15, background 0.05\nq (1/A)  I (1/cm)  dI  dq"
np.savetxt(
    Path(__file__).with_name("spheres.dat"), np.transpose([q, noisy, errors, dq]), "%.6g", header=header
)
