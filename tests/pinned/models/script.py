import numpy as np
from bumps.names import Curve, FitProblem
from line import line

x, y, dy = np.loadtxt("data.csv", delimiter=",", skiprows=1).T
curve = Curve(line, x, y, dy, a=2, b=1)
curve.a.range(-9, 9)
curve.b.range(-9, 9)
problem = FitProblem(curve)
