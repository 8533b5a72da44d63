"""Operators that send a signal, or every signal of a set, to zero."""

from collections.abc import Sequence
from typing import Any

import sympy as sp

from gpu_detect.algebra.symbolic.operators import (
    D,
    Operator,
    common_denominator,
    degree_in_s,
    derivative,
    expression,
    in_one_field,
    s,
)
from gpu_detect.errors import InputError

t = sp.Symbol("t")


def of_transform(transform: Any) -> Operator:
    """The minimal annihilator of a rational function x, which is x d/ds - x'."""
    (x,) = in_one_field([transform])
    return Operator([-derivative(x), x] if x else [1]).primitive()


def of_equation(coefficients: Sequence[Any], initial: Sequence[Any] | None = None) -> Operator:
    """An annihilator of the solutions of Σ p_n(t) z^(n) = 0, given p_0, p_1, ... (Remark 1).

    With `initial` values z(0), z'(0), ... it annihilates that solution alone.
    """
    p = [_in_operational_form(each) for each in coefficients]
    if not p or not p[-1]:
        raise InputError("the equation's last coefficient must not be zero")
    order = len(p) - 1
    if initial is not None and len(initial) != order:
        raise InputError(f"an equation of order {order} takes {order} initial values")

    def right_side(z: Sequence[Any]) -> sp.Expr:
        """I(s): z^(n) becomes s^n times the transform, less these terms."""
        terms = (p[n](s ** (n - 1 - j) * z[j]) for n in range(order + 1) for j in range(n))
        return sp.Add(*terms)

    left_side = sum((p[n] * s**n for n in range(order + 1)), Operator([]))
    starts = sp.eye(order).tolist() if initial is None else [[expression(z) for z in initial]]
    return (minimal(*(of_transform(right_side(z)) for z in starts)) * left_side).primitive()


def minimal(*annihilators: Operator) -> Operator:
    """The minimal annihilator of a set of signals, from the minimal annihilator of each.

    It is their least common left multiple, and generates the left ideal of section 2.2.
    """
    multiple = Operator([1])
    for annihilator in annihilators:
        multiple = (of_image(multiple, annihilator) * multiple).primitive()
    return multiple


def of_image(operator: Operator, annihilator: Operator) -> Operator:
    """The minimal annihilator of `operator` x, for all the x that `annihilator` annihilates."""
    if not annihilator:
        raise InputError("the zero operator describes no signal: give a nonzero annihilator")
    # Euclid's algorithm. On every such x, a = u operator and b = v operator, until b is zero.
    a, u = annihilator, Operator([])
    b, v = operator, Operator([1])
    while b:
        monic = Operator([1 / b.fractions[-1]])  # or the coefficients swell
        b, v = monic * b, monic * v
        quotient, remainder = divmod(a, b)
        a, u, b, v = b, v, remainder, u - quotient * v
    return v.primitive()


def clear_and_differentiate(transforms: Sequence[Any]) -> tuple[int, sp.Expr]:
    """k and q such that (d/ds)^k q annihilates all these rational functions.

    q turns them into polynomials, of degree below k. This is the paper's annihilator of a
    polynomial signal. It is minimal when they span k dimensions, as a trend's terms do.
    """
    fractions = [x for x in in_one_field(transforms) if x]
    if not fractions:
        return 0, sp.S.One
    q = common_denominator(fractions)
    return 1 + degree_in_s(q) + max(map(degree_in_s, fractions)), q.as_expr()


def _in_operational_form(coefficient: Any) -> Operator:
    """Multiplying by t is -d/ds."""
    coefficient = expression(coefficient)
    if coefficient.has(s) or not coefficient.is_polynomial(t):
        raise InputError(f"the coefficient {coefficient} is not a polynomial in t")
    return Operator(sp.Poly(coefficient, t).all_coeffs()[::-1]).at(-D)
