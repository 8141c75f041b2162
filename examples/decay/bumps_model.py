"""An ordinary Bumps script: fitmpi bumps_model.py"""

import numpy as np
from bumps.names import Curve, FitProblem
from decay import decay

x, y, dy = np.loadtxt("decay.csv", delimiter=",", skiprows=1).T
curve = Curve(decay, x, y, dy, amplitude=4, rate=0.5, background=0.5)
curve.amplitude.range(0, 20)
curve.rate.range(0.01, 5)
curve.background.range(-5, 5)
problem = FitProblem(curve)
