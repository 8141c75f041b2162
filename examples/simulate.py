"""Writes the examples' data files. They are simulated, so the true parameters are known."""

import math
import random
from collections.abc import Callable, Iterable
from pathlib import Path

HERE = Path(__file__).parent


def write(
    name: str, xs: Iterable[float], truth: Callable[[float], float], sigma: float, x_name: str = "x"
) -> None:
    noise = random.Random(name)
    rows = [f"{x:g},{truth(x) + noise.gauss(0, sigma):.4f},{sigma:g}\n" for x in xs]
    (HERE / name).write_text(f"{x_name},y,dy\n" + "".join(rows))


def peaks(x: float) -> float:
    return 100 * math.exp(-0.011 * x) + sum(85 * math.exp(-(((x - c) / 22) ** 2)) for c in (112, 148))


def poisson(mean: float, noise: random.Random) -> int:
    count, waited = 0, noise.expovariate(1)
    while waited < mean:
        count, waited = count + 1, waited + noise.expovariate(1)
    return count


def outbreak() -> str:
    """beta = 0.48, recovery = 0.2, closure = 0.4 and seeds = 4, in steps that are too small to matter."""
    noise, text = random.Random("outbreak"), "t,cases,in_hospital\n"
    susceptible, infected, steps = 19996.0, 4.0, 10000
    for step in range(70 * steps + 1):
        infections = 0.48 * (1 if step < 20 * steps else 0.6) * susceptible * infected / 20000
        if step % steps == 0:
            text += f"{step // steps},{poisson(infections, noise)},{poisson(0.05 * infected, noise)}\n"
        susceptible, infected = (
            susceptible - infections / steps,
            infected + (infections - 0.2 * infected) / steps,
        )
    return text


def sales() -> str:
    """An advertising effect of 0.012, word of mouth of 0.4 and a market of 10,000, in Euler steps."""
    noise, text, adopters = random.Random("sales"), "month,sales\n", 0.0
    for step in range(49):
        rate = (10000 - adopters) * (0.012 + 0.4 * adopters / 10000)
        if step % 2 == 0:
            text += f"{step // 2},{rate + noise.gauss(0, 25):.0f}\n"
        adopters += 0.5 * rate
    return text


def ringing(time: float) -> tuple[float, float]:
    """The capacitor's voltage in V and the current in mA, with 30 ohm, 10 mH and 1 uF in series on 1 V."""
    damping = 30 / (2 * 10e-3)
    frequency = math.sqrt(1 / (10e-3 * 1e-6) - damping**2)
    decay, phase = math.exp(-damping * time), frequency * time
    voltage = 1 - decay * (math.cos(phase) + damping / frequency * math.sin(phase))
    return voltage, 1000 * decay * math.sin(phase) / (10e-3 * frequency)


if __name__ == "__main__":
    write("peaks/peaks.csv", range(1, 251), peaks, 2.5)
    write("decay/decay.csv", (t / 4 for t in range(40)), lambda t: 5 * math.exp(-0.6 * t) + 1, 0.1)
    (HERE / "epidemic/outbreak.csv").write_text(outbreak())
    (HERE / "vensim/sales.csv").write_text(sales())
    write("circuit/voltage.csv", (n * 5e-5 for n in range(1, 40)), lambda t: ringing(t)[0], 0.03, "time")
    write("circuit/current.csv", (n * 8e-5 for n in range(1, 25)), lambda t: ringing(t)[1], 0.3, "time")
