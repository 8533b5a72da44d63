"""Back to time: an operator in integral form is one integral of the signal over a window."""

import sympy as sp

from gpu_detect.algebra.symbolic.forms import is_finite_integral
from gpu_detect.algebra.symbolic.operators import Operator, s
from gpu_detect.errors import InputError

tau, T = sp.symbols("tau T")


def kernel(operator: Operator) -> sp.Expr:
    """K such that `operator` X, at time T, is the integral of K(τ) x(τ) from 0 to T.

    d/ds multiplies the signal by -τ. s^-j integrates it j times, which by Cauchy's formula is
    one integral with the weight (T - τ)^(j-1) / (j-1)!.
    """
    if not is_finite_integral(operator, strictly=True):
        raise InputError(
            "only an operator in strictly finite integral form has a kernel: "
            "apply finite_integral(operator, strictly=True) first"
        )
    terms = []
    for n, rho in enumerate(operator.fractions):
        integrals, constant = rho.denom.degree(0), rho.denom.as_expr().subs(s, 1)
        for power in {monomial[0] for monomial in rho.numer.monoms()}:
            j = integrals - power
            weight = (T - tau) ** (j - 1) / sp.factorial(j - 1)
            terms.append(rho.numer.coeff_wrt(0, power).as_expr() / constant * (-tau) ** n * weight)
    return sp.Add(*terms)
