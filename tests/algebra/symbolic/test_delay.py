"""Each delay equation holds at the true delay, and does not hold at another."""

import pytest
import sympy as sp

from gpu_detect import InputError
from gpu_detect.algebra.symbolic.annihilators import of_equation, t
from gpu_detect.algebra.symbolic.delay import (
    any_polynomial,
    delay_equation,
    known_shape,
    single_power,
    t_r,
)
from gpu_detect.algebra.symbolic.forms import degree
from gpu_detect.algebra.symbolic.operators import D, Operator, s
from gpu_detect.algebra.symbolic.time_domain import T, kernel, tau

true, w, c = sp.symbols("true w c")
DELAY = sp.exp(-true * s)
SETTLING, RINGING = 1 / (s * (40 * s + 1)), (s + 3) / (s * (s**2 + s + 4))
HUM = [1 / s, 1 / (s**2 + w**2), s / (s**2 + w**2)]


def polynomial(degree):
    return [1 / s ** (n + 1) for n in range(degree + 1)]


def is_zero(value):
    return sp.cancel(sp.together(value.subs(DELAY, 1))) == 0


def applied(operator, x, delay=0):
    """exp(delay s) operator (x exp(-delay s)), by the product rule on plain fractions."""
    field = sp.field([s, w, true, t_r], sp.QQ)[0]
    total, x = field.zero, field(x)
    for rho in operator.coefficients:
        total += field(rho) * x
        x = x.diff(field(s)) - field(delay) * x
    return total


def check(equation, trend, changes):
    """By linearity, each term of the signal can be tried alone."""
    operator = equation.operator
    assert not any(applied(operator, x) for x in trend)
    assert not any(applied(operator, x, t_r) for x in changes)
    assert all(applied(operator, x, true) for x in changes)


def test_the_delay_operator_is_annihilated():
    assert (D + t_r)(sp.exp(-t_r * s)) == 0


def test_an_equation_on_a_whole_signal_with_unknown_coefficients():
    a, b = sp.symbols("a b")
    x = a / s + b / s**2 + c / s * DELAY
    lower, upper = (term(x) for term in delay_equation(polynomial(1), single_power(0)).terms)
    assert sp.cancel(-sp.expand(lower) / sp.expand(upper)) == true


@pytest.mark.parametrize(("n1", "n2"), [(0, 0), (0, 1), (1, 1), (2, 1), (1, 2), (3, 2)])
def test_first_example(n1, n2):
    equation = delay_equation(polynomial(n1), any_polynomial(n2))
    assert equation.degree == n2 + 1
    check(equation, polynomial(n1), polynomial(n2))


def test_the_power_that_the_paper_gives_for_the_first_example_is_one_short():
    assert applied((D + t_r) ** 2 * s**3, sum(polynomial(2)), t_r)
    assert not applied((D + t_r) ** 3 * s**3, sum(polynomial(2)), t_r)


@pytest.mark.parametrize("n1", range(4))
@pytest.mark.parametrize("n2", range(3))
def test_second_example(n1, n2):
    equation = delay_equation(polynomial(n1), single_power(n2))
    assert equation.degree == 1
    check(equation, polynomial(n1), [1 / s ** (n2 + 1)])


@pytest.mark.parametrize(
    ("trend", "shape"),
    [(polynomial(1), SETTLING), (polynomial(0), RINGING), (HUM, SETTLING), ([], SETTLING)],
)
def test_third_example(trend, shape):
    equation = delay_equation(trend, known_shape(shape))
    assert equation.terms == [equation.pi * D * (1 / shape), equation.pi * (1 / shape)]
    check(equation, trend, [shape])


@pytest.mark.parametrize(("n1", "n2"), [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2)])
def test_the_quick_pi_is_the_minimal_one_for_polynomials(n1, n2):
    quick = delay_equation(polynomial(n1), single_power(n2))
    assert quick.pi.primitive() == delay_equation(any_polynomial(n1), single_power(n2)).pi


def test_holonomic_signals_that_are_not_rational():
    bessel, annihilator = 1 / sp.sqrt(s**2 + 1), of_equation([t, 1, t])
    step_on_bessel = delay_equation(annihilator, single_power(0)).operator
    assert is_zero(step_on_bessel(bessel) / bessel)
    check(delay_equation(annihilator, single_power(0)), [], [1 / s])

    bessel_on_level = delay_equation(any_polynomial(0), annihilator).operator
    assert is_zero(bessel_on_level(1 / s))
    assert is_zero(bessel_on_level(bessel * DELAY).subs(t_r, true) / bessel)
    assert not is_zero(bessel_on_level(bessel * DELAY) / bessel)


@pytest.mark.parametrize("order", [1, 2])
def test_a_change_of_higher_order_is_a_step_in_a_derivative(order):
    trend = polynomial(2)
    equation = delay_equation([s**order * x for x in trend], single_power(0), order)
    assert equation.terms == delay_equation(trend, single_power(order)).terms
    settling = delay_equation([s**order * x for x in trend], known_shape(SETTLING), order)
    check(settling, trend, [SETTLING / s**order])


def in_a_window(equation, trend, change, delay, more_integrals=0):
    """The delay equation on the window from 0 to 10, as a polynomial in t_r."""
    operator = equation.operator
    k = kernel(s ** -(degree(operator) + 1 + more_integrals) * operator).subs(T, 10)
    before, after = (sp.Poly(k * x, tau).integrate() for x in (trend, change.subs(t, tau - delay)))
    return sp.Poly(before.eval(10) + after.eval(10) - after.eval(delay), t_r)


def test_a_window_gives_a_fractional_delay_exactly():
    delay, trend = sp.Rational(37, 10), 5 - 3 * tau + tau**2 / 7
    linear = in_a_window(delay_equation(polynomial(2), single_power(1)), trend, 4 * t, delay)
    assert linear.all_roots() == [delay]


def test_two_equations_of_higher_degree_share_only_the_true_delay():
    delay, equation = sp.Rational(37, 10), delay_equation(polynomial(1), any_polynomial(2))
    one, other = (in_a_window(equation, 5 - 3 * tau, 2 + t - t**2, delay, n) for n in (0, 1))
    assert one.degree() == 3
    assert one.gcd(other).all_roots() == [delay]


def test_a_zero_change_is_refused():
    with pytest.raises(InputError, match="must not be zero"):
        known_shape(0)
    with pytest.raises(InputError, match="the change is zero"):
        delay_equation([1 / s], Operator([s]))
