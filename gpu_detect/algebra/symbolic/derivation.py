"""From one of the scanner's signal models to its annihilator, delay equation and kernels."""

from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import sympy as sp

from gpu_detect.algebra.models import USUAL_DEGREE, Shape, Trend
from gpu_detect.algebra.symbolic import delay, forms
from gpu_detect.algebra.symbolic.annihilators import clear_and_differentiate, t
from gpu_detect.algebra.symbolic.operators import D, Operator, s
from gpu_detect.algebra.symbolic.time_domain import kernel
from gpu_detect.errors import InputError

# Past these limits the formulas run to hundreds of pages. Each unrelated frequency triples them.
MOST_TERMS = (20, 20, 16, 14, 12)  # with 0, 1, 2, 3 and 4 unrelated frequencies
MOST_DIGITS = 200


class Derivation(NamedTuple):
    """Everything about X = x_1 + x_2 exp(-t_r s), with time in samples."""

    trend: list[sp.Expr]  # functions of time that span x_1
    change: list[sp.Expr]  # transforms that span x_2
    periods: dict[sp.Symbol, Fraction]  # of each angular frequency that has a symbol
    trend_annihilator: Operator
    change_annihilator: Operator
    equation: delay.DelayEquation
    integrals: int  # N
    kernels: list[sp.Expr]  # of s^-N π_0, s^-N π_1, ...


def derive(trend: Trend, shape: Shape, integrals: int | None = None) -> Derivation:
    ringing = shape.arguments[:1] if shape.kind == "ring" else ()
    frequencies, periods = _frequencies(trend.periods + ringing)
    terms = _trend_terms(trend, frequencies)
    _refuse_if_huge(trend, shape, len(terms), len(periods))
    change, change_annihilator = _change(shape, frequencies)

    transforms = list(terms.values())
    k, q = clear_and_differentiate(transforms)
    equation = delay.delay_equation(transforms, change_annihilator)
    fewest = _fewest_integrals(equation, change)
    if integrals is not None and integrals < fewest:
        raise InputError(
            f"integrals cannot be {integrals}: this model needs at least {fewest}. "
            "Leave it out to get that many"
        )
    n = integrals or fewest
    kernels = [kernel(s**-n * term) for term in equation.terms]
    return Derivation(
        list(terms), change, periods, D**k * q, change_annihilator, equation, n, kernels
    )


def _frequencies(
    periods: Iterable[Fraction],
) -> tuple[dict[Fraction, sp.Expr], dict[sp.Symbol, Fraction]]:
    """Each period's angular frequency, and each symbol's period. Harmonics share a symbol."""
    frequencies, named = {}, dict[sp.Symbol, Fraction]()
    for period in sorted(periods, reverse=True):
        unrelated = sp.Symbol(f"omega_{len(named) + 1}")
        omega = next((omega for omega in named if named[omega] % period == 0), unrelated)
        frequencies[period] = omega * (named.setdefault(omega, period) // period)
    return frequencies, named


def _trend_terms(trend: Trend, frequencies: dict[Fraction, sp.Expr]) -> dict[sp.Expr, sp.Expr]:
    """Each function of time in the trend, and its transform."""
    degree = USUAL_DEGREE if trend.degree is None else trend.degree
    terms = {t**n: sp.factorial(n) / s ** (n + 1) for n in range(degree + 1)}
    for omega in (frequencies[period] for period in reversed(trend.periods)):
        terms[sp.sin(omega * t)] = omega / (s**2 + omega**2)
        terms[sp.cos(omega * t)] = s / (s**2 + omega**2)
    for rate in map(sp.Rational, trend.rates):
        terms[sp.exp(rate * t)] = 1 / (s - rate)
    return terms


def _change(shape: Shape, frequencies: dict[Fraction, sp.Expr]) -> tuple[list[sp.Expr], Operator]:
    """The transforms that span the change, and their annihilator."""
    if shape.kind == "poly":
        powers = [1 / s ** (n + 1) for n in range(shape.order + 1)]
        return powers, delay.any_polynomial(shape.order)
    if shape.kind == "ring":  # the scanner's own transform holds a rounded π
        period, time = shape.arguments
        omega, damping = frequencies[period], 1 / sp.Rational(time)
        transform = 1 / (s * ((s + damping) ** 2 + omega**2))
    else:
        a, b = (sp.Poly(part[::-1], s, domain=sp.QQ).as_expr() for part in shape.transform)
        transform = a / b
    return [transform], delay.known_shape(transform)


def _fewest_integrals(equation: delay.DelayEquation, change: list[sp.Expr]) -> int:
    """The least N that makes the equation strictly integral, and of use in a window's middle."""
    fewest = 1 + max(map(forms.degree, equation.terms))
    # With the fewest, the window's weight is symmetric. If π = (d/ds)^k q has an odd q, a single
    # power in the middle then gives 0 = 0, which says nothing of t_r.
    is_odd = all(power % 2 for power, *_ in equation.pi.fractions[-1].numer.monoms())
    is_single_power = len(change) == 1 and not change[0].has(sp.Add)
    return fewest + (is_single_power and is_odd)


def _refuse_if_huge(trend: Trend, shape: Shape, trend_terms: int, frequencies: int) -> None:
    def limit(count: int, most: int, what: str) -> None:
        if count > most:
            raise InputError(
                f"this model is too large to write out. It has {count} {what}: give at most {most}"
            )

    limit(frequencies, len(MOST_TERMS) - 1, "periods that are not harmonics of one another")
    a, b = shape.transform
    poles_and_zeros = len(shape.parts) if shape.kind == "poly" else len(a) + len(b) - 2
    what = "terms, counting two for a sinusoid and one for each pole and zero of the change"
    limit(trend_terms + poles_and_zeros, MOST_TERMS[frequencies], what)
    numbers = [*trend.periods, *trend.rates, *(shape.arguments or a + b)]
    limit(sum(len(str(number)) for number in numbers), MOST_DIGITS, "digits in its fractions")
