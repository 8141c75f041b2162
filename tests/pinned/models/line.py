def line(x, a, b):
    return a + b * x
