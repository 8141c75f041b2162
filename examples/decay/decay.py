import numpy as np


def decay(x: np.ndarray, amplitude: float, rate: float, background: float) -> np.ndarray:
    return amplitude * np.exp(-rate * x) + background
