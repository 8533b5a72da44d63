import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from gpu_detect import InputError
from gpu_detect.algebra.symbolic import forms
from gpu_detect.algebra.symbolic.operators import D, Operator, s
from gpu_detect.algebra.symbolic.time_domain import T, kernel, tau

c = sp.Symbol("c")
small = st.integers(-3, 3)
denominators = st.sampled_from([sp.S.One, s, s + 2, s**2 + 1])
rationals = st.builds(lambda a, b, q: (a * s + b) / q, small, small, denominators)
operators = st.lists(rationals, max_size=3).map(Operator)
seeded = settings(max_examples=15, deadline=None, derandomize=True, database=None)


def test_the_product_does_not_commute():
    assert D * s - s * D == 1
    assert D * s != s * D
    assert (D**2 * s**2).coefficients == [2, 4 * s, s**2]


def test_constants_commute_and_mix():
    assert (D + c) * (D - sp.pi) == (D - sp.pi) * (D + c)
    assert ((c - D) * (D + sp.pi)).coefficients == [c * sp.pi, c - sp.pi, -1]


@seeded
@given(operators, operators)
def test_the_product_is_composition(a, b):
    signal = sp.exp(c * s)  # an operator that sends this to zero for every c is zero
    difference = ((a * b)(signal) - a(b(signal))).subs(signal, 1)
    assert sp.QQ.frac_field(s, c).from_sympy(difference) == 0


@seeded
@given(operators, operators, operators)
def test_ring_laws(a, b, third):
    assert (a * b) * third == a * (b * third)
    assert a * (b + third) == a * b + a * third
    assert (a - b) * third == a * third - b * third


@seeded
@given(operators, operators.filter(bool))
def test_right_division(a, b):
    quotient, remainder = divmod(a, b)
    assert quotient * b + remainder == a
    assert remainder.order < b.order


@seeded
@given(operators, rationals.filter(bool))
def test_left_multiples_share_a_primitive_form(a, rho):
    assert (rho * a).primitive() == a.primitive()
    assert all(each.is_polynomial(s) for each in a.primitive().coefficients)


@seeded
@given(operators.filter(bool), st.booleans())
def test_forms_are_left_multiples_of_the_right_kind(a, strictly):
    proper, integral = forms.proper(a, strictly), forms.finite_integral(a, strictly)
    assert proper.primitive() == integral.primitive() == a.primitive()
    for rho in filter(None, proper.coefficients):
        top, bottom = (sp.degree(part, s) for part in sp.fraction(rho))
        assert top <= bottom - strictly
    for rho in integral.coefficients:
        in_integrals = sp.cancel(rho.subs(s, 1 / s))
        assert in_integrals.is_polynomial(s)
        assert not strictly or in_integrals.subs(s, 0) == 0


def test_forms_integrate_as_little_as_they_can():
    assert forms.finite_integral(D * s) == D + 1 / s
    assert forms.finite_integral(D * s, strictly=True) == 1 / s * D + 1 / s**2
    assert forms.is_proper(D + 1 / (s + 1))
    assert not forms.is_finite_integral(D + 1 / (s + 1))


def test_the_kernel_integrates_what_the_operator_gives():
    operator = forms.finite_integral((D + c) * s**2 * D * (s + 3), strictly=True)
    for power in range(3):
        in_s = sp.expand(operator(sp.factorial(power) / s ** (power + 1)))
        terms = (term.as_coeff_exponent(s) for term in sp.Add.make_args(in_s))
        in_time = sum(weight * T ** (-n - 1) / sp.factorial(-n - 1) for weight, n in terms)
        integral = sp.Poly(kernel(operator) * tau**power, tau).integrate().eval(T)
        assert in_time != 0
        assert sp.expand(integral - in_time) == 0


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: D * "s + 1", "not a number or a SymPy expression"),
        (lambda: D("s"), "not a number or a SymPy expression"),
        (lambda: D + 0.1, "not exact"),
        (lambda: D * sp.exp(s), "not a rational function"),
        (lambda: D * sp.sqrt(2), "irrational constants"),
        (lambda: D**-1, "no negative powers"),
        (lambda: kernel(D + 1 / s), "strictly finite integral form"),
        (lambda: kernel(1 / (s + 1) * D), "strictly finite integral form"),
    ],
)
def test_what_is_outside_the_ring_is_refused(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
