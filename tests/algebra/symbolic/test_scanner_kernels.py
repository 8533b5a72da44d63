"""The taps that the scanner slides are the kernels that the algebra derives."""

import numpy as np
import pytest
import sympy as sp

from gpu_detect.algebra.models import HIGHEST_DEGREE, HIGHEST_ORDER, Trend, power
from gpu_detect.algebra.paper_taps import choose_integrals, paper_filters, trend_derivatives
from gpu_detect.algebra.symbolic.delay import any_polynomial, delay_equation, single_power, t_r
from gpu_detect.algebra.symbolic.derivation import derive
from gpu_detect.algebra.symbolic.operators import s
from gpu_detect.algebra.symbolic.time_domain import T, kernel, tau

HALF = sp.Rational(1, 2)
EVERY_MODEL = [(n1, n2) for n1 in range(HIGHEST_DEGREE + 1) for n2 in range(HIGHEST_ORDER + 1)]


def poly(value):
    return sp.Poly(value, tau, T, t_r, domain=sp.QQ)


def on_unit_window(value):
    return sp.Poly(value.subs(T, 1), tau, domain=sp.QQ)


def integral(polynomial, start=0):
    antiderivative = polynomial.integrate()
    return antiderivative.eval(1) - antiderivative.eval(start)


def sampled(polynomial, length):
    coefficients = [float(c) for c in polynomial.all_coeffs()]
    return np.polyval(coefficients, (np.arange(length) + 0.5) / length)


def assert_converges(errors):
    """A window four times as long leaves a quarter of the error, or less."""
    assert errors[1] < 0.02
    assert errors[1] < 0.3 * errors[0] + 1e-9


def distance(taps, values):
    return np.linalg.norm(taps / np.linalg.norm(taps) - values / np.linalg.norm(values))


@pytest.mark.parametrize(("n1", "n2"), EVERY_MODEL)
def test_the_scanners_closed_form_is_the_derived_kernel(n1, n2):
    derived = derive(Trend(n1), power(n2))
    m, n = trend_derivatives(n1, n2), choose_integrals(n1, n2, None)
    weight = poly(tau) ** (m + n2 + 1) * poly(T - tau) ** (n - 1)
    closed_form = (poly(t_r - tau) * weight.diff((tau, m))).diff((tau, n2 + 1))
    k_0, k_1 = derived.kernels
    assert derived.integrals == n
    assert poly(k_0 + t_r * k_1) * sp.factorial(n - 1) == closed_form


@pytest.mark.parametrize(
    ("n1", "n2", "integrals"),
    [(0, 0, None), (1, 0, None), (2, 0, None), (1, 1, None), (0, 2, None), (3, 1, 9), (1, 0, 6)],
)
def test_the_papers_taps_tend_to_the_kernel(n1, n2, integrals):
    k_0, k_1 = map(on_unit_window, derive(Trend(n1), power(n2), integrals).kernels)
    sign = int(sp.sign(integral(k_1 * (tau - HALF) ** n2, HALF)))  # the scanner makes a positive
    errors = []
    for window in (512, 2048):
        v, a, _ = paper_filters(window, n1, n2, integrals)
        v_error = distance(v.taps, sign * sampled(k_0 + k_1 * HALF, window))
        errors.append(max(v_error, distance(a.taps, sign * sampled(k_1, window))))
    assert_converges(errors)


@pytest.mark.parametrize(("n1", "n2"), [(0, 0), (1, 0), (2, 0), (4, 0), (1, 1), (3, 1), (4, 2)])
def test_the_default_integrals_are_the_fewest_that_see_a_change_in_the_middle(n1, n2):
    def sees(integrals):
        pi_1 = delay_equation(any_polynomial(n1), single_power(n2)).terms[1]
        return integral(on_unit_window(kernel(s**-integrals * pi_1)) * (tau - HALF) ** n2, HALF)

    chosen = derive(Trend(n1), power(n2)).integrals
    assert sees(chosen) != 0
    if trend_derivatives(n1, n2) % 2:
        assert sees(chosen - 1) == 0
