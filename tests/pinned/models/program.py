import sys

for line in sys.stdin:
    a, b = map(float, line.split())
    print(*(a + b * x for x in range(5)), flush=True)
