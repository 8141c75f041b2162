"""Prints src/formula/math/polynomials.rs. It needs mpmath.

Each polynomial interpolates its function at Chebyshev points, which comes close to the best of its degree.
"""

from collections.abc import Callable

import mpmath as mp

mp.mp.dps = 60
# These must agree with the constants of the same names in the Rust code.
ERFC_CENTRE, ERFC_LIMIT, STIRLING_FROM = 4, 27.3, 8


def show(
    name: str, meaning: str, function: Callable[[mp.mpf], mp.mpf], ends: tuple[float, float], terms: int
) -> None:
    coefficients = mp.chebyfit(function, ends, terms)[::-1]
    print(f"\n/// {meaning}, for t from {float(ends[0]):.4g} to {float(ends[1]):.4g}.")
    print(f"pub const {name}: [f64; {terms}] = [{', '.join(repr(float(one)) for one in coefficients)}];")


def odd_tail(function: Callable[[mp.mpf], mp.mpf]) -> Callable[[mp.mpf], mp.mpf]:
    return lambda t: (function(mp.sqrt(t)) / mp.sqrt(t) - 1) / t


def scaled_erfc(t: mp.mpf) -> mp.mpf:
    x = ERFC_CENTRE * (1 + t) / (1 - t)
    return mp.erfc(x) * mp.exp(x * x) * (1 + 2 * x)


def stirling_tail(t: mp.mpf) -> mp.mpf:
    x = 1 / mp.sqrt(t)
    return x * (mp.loggamma(x) - (x - 0.5) * mp.log(x) + x - mp.log(2 * mp.pi) / 2)


def main() -> None:
    print("//! Coefficients, lowest power first. `scripts/polynomials.py` prints this file.")
    show("SIN", "(sin(x) - x) / x^3 in t = x^2", odd_tail(mp.sin), (0, 2.47), 8)
    show("COS", "(cos(x) - 1) / x^2 in t = x^2", lambda t: (mp.cos(mp.sqrt(t)) - 1) / t, (0, 0.62), 7)
    show("ATAN", "(atan(x) - x) / x^3 in t = x^2", odd_tail(mp.atan), (0, 0.1716), 11)
    show("EXPM1", "(exp(t) - 1 - t) / t^2", lambda t: (mp.expm1(t) - t) / t**2, (-0.3466, 0.3466), 12)
    show("ATANH", "(2 atanh(x) - 2x) / x^3 in t = x^2", lambda t: 2 * odd_tail(mp.atanh)(t), (0, 0.02944), 8)
    show("ERF", "erf(x) / x - 1 in t = x^2", lambda t: mp.erf(mp.sqrt(t)) / mp.sqrt(t) - 1, (0, 1), 12)
    last = (ERFC_LIMIT - ERFC_CENTRE) / (ERFC_LIMIT + ERFC_CENTRE)
    show(
        "ERFC",
        f"erfc(x) exp(x^2) (1 + 2x) in t = (x - {ERFC_CENTRE}) / (x + {ERFC_CENTRE})",
        scaled_erfc,
        (-0.78, last),
        22,
    )
    show("LGAMMA", "lgamma(2 + t) / t", lambda t: mp.loggamma(2 + t) / t, (-0.5, 0.5), 18)
    show(
        "STIRLING",
        "x times what Stirling's formula lacks of lgamma(x), in t = 1 / x^2",
        stirling_tail,
        (0, STIRLING_FROM**-2),
        6,
    )


if __name__ == "__main__":
    main()
