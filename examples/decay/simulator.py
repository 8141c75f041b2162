"""Reads a line of parameters and writes a line of results, until its input ends."""

import math
import sys

for line in sys.stdin:
    amplitude, rate, background = map(float, line.split())
    # Without the flush, fitmpi would wait for the answer for ever.
    print(*(amplitude * math.exp(-rate * row / 4) + background for row in range(40)), flush=True)
