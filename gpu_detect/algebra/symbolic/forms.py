"""Left multiples of an operator that integrate a signal and never differentiate it."""

from gpu_detect.algebra.symbolic.operators import Operator, common_denominator, degree_in_s, s


def degree(operator: Operator) -> int:
    """The highest power of s that a coefficient grows like. The zero operator has -1."""
    return max((degree_in_s(rho) for rho in operator.fractions if rho), default=-1)


def is_proper(operator: Operator, strictly: bool = False) -> bool:
    return degree(operator) <= (-1 if strictly else 0)


def is_finite_integral(operator: Operator, strictly: bool = False) -> bool:
    """Whether every coefficient is a polynomial in 1/s: strictly, with no constant term."""
    powers_of_s = all(len({m[0] for m in rho.denom.monoms()}) == 1 for rho in operator.fractions)
    return powers_of_s and is_proper(operator, strictly)


def proper(operator: Operator, strictly: bool = False) -> Operator:
    """s^-N times the operator, with the least N that makes it proper (Corollary 1)."""
    return s ** -max(degree(operator) + strictly, 0) * operator


def finite_integral(operator: Operator, strictly: bool = False) -> Operator:
    """s^-N m times the operator, with m its common denominator and N least (Corollary 2)."""
    if not operator:
        return operator
    return proper(Operator([common_denominator(list(operator.fractions))]) * operator, strictly)
