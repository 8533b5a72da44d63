"""The equation that the time t_r of a change obeys, in X = x_1 + x_2 exp(-t_r s).

The paper's three examples are one construction. Since (d/ds + t_r) exp(-t_r s) = 0, an
annihilator of x_2 with d/ds + t_r in place of d/ds annihilates the delayed change. A second
operator π, free of t_r, annihilates what the first leaves of the trend x_1.
"""

from collections.abc import Sequence
from math import comb
from typing import Any, NamedTuple

import sympy as sp

from gpu_detect.algebra.symbolic.annihilators import clear_and_differentiate, minimal, of_image
from gpu_detect.algebra.symbolic.operators import D, Operator, in_one_field, s
from gpu_detect.errors import InputError

t_r = sp.Symbol("t_r")


class DelayEquation(NamedTuple):
    """Σ t_r^n π_n X = 0 (Proposition 1)."""

    pi: Operator  # the left factor of every term
    terms: list[Operator]  # π_0, π_1, ...

    @property
    def degree(self) -> int:
        return len(self.terms) - 1

    @property
    def operator(self) -> Operator:
        return sum((t_r**n * term for n, term in enumerate(self.terms)), Operator([]))


def any_polynomial(degree: int) -> Operator:
    """First example: x_2 is an unknown polynomial in time. The equation has degree N_2 + 1."""
    return D ** (degree + 1) * s ** (degree + 1)


def single_power(degree: int) -> Operator:
    """Second example: x_2 is an unknown multiple of t^N_2. The equation is linear."""
    return known_shape(1 / s ** (degree + 1))


def known_shape(transform: Any) -> Operator:
    """Third example: x_2 is a multiple of a known a/b. The equation is linear."""
    (shape,) = in_one_field([transform])
    if not shape:
        raise InputError("a change's shape must not be zero")
    return D * (1 / shape)


def delay_equation(
    trend: Operator | Sequence[Any], change: Operator, order: int = 0
) -> DelayEquation:
    """The equation for s^order X = x_1 + x_2 exp(-t_r s), where `change` annihilates x_2.

    `trend` is an annihilator of x_1, and then π is minimal. Or it lists rational functions that
    span x_1, and then π is (d/ds)^k q, which is much quicker to find.
    """
    if change.order < 1:
        raise InputError("the change's annihilator must hold d/ds, or the change is zero")
    factors = _delayed(change)
    if isinstance(trend, Operator):
        pi = minimal(*(of_image(factor, trend) for factor in factors))
        return DelayEquation(pi, [pi * factor * s**order for factor in factors])
    k, q = clear_and_differentiate(_left_of(trend, factors))
    # q clears the factors' denominators first: polynomials are far cheaper to differentiate.
    return DelayEquation(D**k * q, [D**k * (q * factor * s**order) for factor in factors])


def _delayed(change: Operator) -> list[Operator]:
    """The coefficients of 1, t_r, t_r^2, ... once d/ds + t_r stands for d/ds."""
    rho = change.fractions
    return [Operator(rho[j] * comb(j, n) for j in range(n, len(rho))) for n in range(len(rho))]


def _left_of(trend: Sequence[Any], factors: list[Operator]) -> list[Any]:
    """What the factors leave of the trend's terms."""
    # An operator's coefficient of order 0 is its value at 1, so that of L x is L applied to x.
    products = (factor * x for factor in factors for x in trend)
    return [product.fractions[0] for product in products if product]
