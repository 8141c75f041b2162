"""Writes the examples' data files. They are simulated, so the true parameters are known."""

import math
import random
from collections.abc import Callable, Iterable
from pathlib import Path

HERE = Path(__file__).parent


def write(name: str, xs: Iterable[float], truth: Callable[[float], float], sigma: float) -> None:
    noise = random.Random(name)
    rows = [f"{x:g},{truth(x) + noise.gauss(0, sigma):.4f},{sigma:g}\n" for x in xs]
    (HERE / name).write_text("x,y,dy\n" + "".join(rows))


def peaks(x: float) -> float:
    return 100 * math.exp(-0.011 * x) + sum(85 * math.exp(-(((x - c) / 22) ** 2)) for c in (112, 148))


if __name__ == "__main__":
    write("peaks/peaks.csv", range(1, 251), peaks, 2.5)
    write("decay/decay.csv", (t / 4 for t in range(40)), lambda t: 5 * math.exp(-0.6 * t) + 1, 0.1)
