import pytest
import sympy as sp

from gpu_detect import InputError
from gpu_detect.algebra.symbolic.annihilators import (
    clear_and_differentiate,
    minimal,
    of_equation,
    of_image,
    of_transform,
    t,
)
from gpu_detect.algebra.symbolic.operators import D, Operator, s

w = sp.Symbol("w", positive=True)
BESSEL = [t, 1, t]


def annihilates(operator, signal):
    return bool(operator) and sp.cancel(sp.together(operator(signal) / signal)) == 0


@pytest.mark.parametrize("x", [1 / s**3, w / (s**2 + w**2), (s + 2) / (s * (40 * s + 1)), s + 1])
def test_a_rational_transform_has_an_annihilator_of_first_order(x):
    assert of_transform(x).order == 1
    assert annihilates(of_transform(x), x)
    assert not annihilates(of_transform(x), x / s)


@pytest.mark.parametrize(
    ("equation", "solutions", "order"),
    [
        ([w**2, 0, 1], [1 / (s**2 + w**2), s / (s**2 + w**2)], 2),  # sin and cos
        ([w, 1], [1 / (s + w)], 1),
        ([0, 0, 0, 1], [1 / s, 1 / s**2, 1 / s**3], 3),
        (BESSEL, [1 / sp.sqrt(s**2 + 1)], 1),
        ([-1, 2 * t], [s ** sp.Rational(-3, 2)], 1),  # the square root of t
        ([1, 1 + t], [sp.exp(s) * sp.expint(1, s)], 2),  # 1 / (1 + t)
        ([2 * t, 1], [sp.exp(s**2 / 4) * sp.erfc(s / 2)], 2),  # exp(-t^2)
    ],
)
def test_an_equation_in_time_gives_an_annihilator(equation, solutions, order):
    operator = of_equation(equation)
    assert operator.order == order
    assert all(sp.simplify(operator(x)) == 0 for x in solutions)


def test_initial_values_pick_one_solution():
    assert of_equation([w**2, 0, 1], initial=[1, 0]) == of_transform(s / (s**2 + w**2))
    assert of_equation([w**2, 0, 1], initial=[0, w]) == of_transform(w / (s**2 + w**2))


@pytest.mark.parametrize("degree", range(4))
def test_a_polynomial_needs_one_derivative_less_than_the_paper_says(degree):
    each = [of_transform(1 / s ** (n + 1)) for n in range(degree + 1)]
    assert minimal(*each) == D ** (degree + 1) * s ** (degree + 1)


def test_the_minimal_annihilator_of_a_set_has_the_order_of_its_span():
    signals = [1 / s, 1 / (s + 2), 1 / s + 3 / (s + 2), 1 / sp.sqrt(s**2 + 1)]
    each = [*map(of_transform, signals[:3]), of_equation(BESSEL)]
    together = minimal(*each)
    assert together.order == 3
    assert all(annihilates(together, x) for x in signals)
    assert not any(divmod(together, one)[1] for one in each)
    assert minimal(*reversed(each)) == together


def test_clearing_and_differentiating_is_minimal_for_a_trend():
    trend = [1 / s, 1 / s**2, 1 / (s**2 + w**2), s / (s**2 + w**2)]
    k, q = clear_and_differentiate(trend)
    assert (k, q) == (4, s**4 + s**2 * w**2)
    assert minimal(*map(of_transform, trend)) == D**k * q


def test_the_annihilator_of_an_image():
    operator = s * D + 3
    image = of_image(operator, of_equation(BESSEL))
    assert image.order == 1
    assert annihilates(image, operator(1 / sp.sqrt(s**2 + 1)))
    assert of_image(D * s, of_transform(1 / s)) == 1  # nothing is left


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: of_equation([]), "last coefficient"),
        (lambda: of_equation([1, 0]), "last coefficient"),
        (lambda: of_equation([1 / t, 1]), "not a polynomial in t"),
        (lambda: of_equation([s, 1]), "not a polynomial in t"),
        (lambda: of_equation(["t", 1]), "not a number"),
        (lambda: of_equation([1, 1], initial=[1, 2]), "takes 1 initial"),
        (lambda: of_transform(sp.exp(-s)), "not a rational function"),
        (lambda: minimal(Operator([])), "zero operator"),
    ],
)
def test_bad_signals_are_refused(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
