"""The ring k(s)[d/ds] of linear differential operators with rational coefficients.

The constants k are the rationals, extended by π and by any other symbol that appears.
"""

from collections.abc import Iterable
from functools import reduce
from itertools import zip_longest
from math import comb
from typing import Any

import sympy as sp
from sympy.polys.fields import FracElement, FracField

from gpu_detect.errors import InputError

s = sp.Symbol("s")


class Operator:
    """Σ rho_n (d/ds)^n. Build one from `D` and `s`: in `D * s`, the `s` acts first.

    Coefficients are kept as SymPy's sparse fractions, which are always in lowest terms. Equality
    is then exact, and nothing needs simplifying.
    """

    def __init__(self, coefficients: Iterable[Any]) -> None:
        """From rho_0, rho_1, ..."""
        fractions = in_one_field(coefficients)
        while fractions and not fractions[-1]:
            fractions.pop()
        self.fractions = tuple(fractions)

    @property
    def coefficients(self) -> list[sp.Expr]:
        return [rho.as_expr() for rho in self.fractions]

    @property
    def order(self) -> int:
        """The highest power of d/ds, or -1 for the zero operator."""
        return len(self.fractions) - 1

    def __call__(self, signal: Any) -> sp.Expr:
        """Apply the operator to any expression in s."""
        terms, signal = [], expression(signal)
        for rho in self.coefficients:
            terms.append(rho * signal)
            signal = signal.diff(s)
        return sp.Add(*terms)

    def __add__(self, other: Any) -> "Operator":
        return Operator(a + b for a, b in zip_longest(*_aligned(self, other), fillvalue=0))

    def __mul__(self, other: Any) -> "Operator":
        """By Leibniz's rule: (d/ds)^n sigma = Σ C(n, j) sigma^(j) (d/ds)^(n-j)."""
        ours, theirs = _aligned(self, other)
        product = [0] * (len(ours) + len(theirs))
        for m, sigma in enumerate(theirs):
            for j in range(len(ours)):
                sigma = derivative(sigma) if j else sigma
                if not sigma:
                    break
                for n in range(j, len(ours)):
                    product[m + n - j] += ours[n] * comb(n, j) * sigma
        return Operator(product)

    def __pow__(self, power: int) -> "Operator":
        if power < 0:
            raise InputError("an operator has no negative powers: use 1/s to integrate")
        return reduce(Operator.__mul__, [self] * power, Operator([1]))

    def __divmod__(self, divisor: "Operator") -> tuple["Operator", "Operator"]:
        """Right division: self = quotient * divisor + remainder, which has a lower order."""
        if not divisor:
            raise ZeroDivisionError("division by the zero operator")
        quotient, remainder = Operator([]), self
        while remainder.order >= divisor.order:
            top, bottom = in_one_field([remainder.fractions[-1], divisor.fractions[-1]])
            term = Operator([0] * (remainder.order - divisor.order) + [top / bottom])
            quotient, remainder = quotient + term, remainder - term * divisor
        return quotient, remainder

    def __neg__(self) -> "Operator":
        return Operator(-rho for rho in self.fractions)

    def __sub__(self, other: Any) -> "Operator":
        return self + -other

    def __radd__(self, other: Any) -> "Operator":
        return self + other

    def __rsub__(self, other: Any) -> "Operator":
        return -self + other

    def __rmul__(self, other: Any) -> "Operator":
        return Operator([other]) * self

    def __bool__(self) -> bool:
        return bool(self.fractions)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Operator | sp.Expr | int) and not self - other

    def __repr__(self) -> str:
        return f"Operator({self.coefficients})"

    def at(self, value: "Operator") -> "Operator":
        """Σ rho_n value^n: the operator with `value` in place of d/ds."""
        terms = (Operator([rho]) * value**n for n, rho in enumerate(self.fractions))
        return sum(terms, Operator([]))

    def primitive(self) -> "Operator":
        """The left multiple whose coefficients are polynomials with no common factor.

        Operators that differ by a rational function on the left have the same one (Lemma 1).
        """
        if not self:
            return self
        monic = [rho / self.fractions[-1] for rho in self.fractions]
        multiple = common_denominator(monic)
        return Operator(rho * multiple for rho in monic)


def expression(value: Any) -> sp.Expr:
    """A number or a SymPy expression. Text is refused, because SymPy would run it as code."""
    try:
        return sp.sympify(value, strict=True)
    except sp.SympifyError:
        raise InputError(f"{value!r} is not a number or a SymPy expression") from None


def in_one_field(values: Iterable[Any]) -> list[FracElement]:
    """Rational functions as elements of one field, whose first generator is s."""
    values = [each if isinstance(each, FracElement) else expression(each) for each in values]
    constants: set[sp.Expr] = set()
    for each in values:
        is_fraction = isinstance(each, FracElement)
        constants.update(each.field.symbols if is_fraction else each.atoms(sp.Symbol, type(sp.pi)))
    field = FracField([s, *sorted(constants - {s}, key=sp.default_sort_key)], sp.ZZ)
    return [_element(field, each) for each in values]


def derivative(rho: FracElement) -> FracElement:
    return rho.diff(rho.field.gens[0])


def degree_in_s(rho: FracElement) -> int:
    """The numerator's degree, less the denominator's."""
    return rho.numer.degree(0) - rho.denom.degree(0)


def common_denominator(fractions: list[FracElement]) -> FracElement:
    """The least common multiple of the denominators, with the least whole coefficients."""
    multiple = reduce(lambda a, b: a.lcm(b), {rho.denom for rho in fractions})
    return fractions[0].field(multiple.primitive()[1])


def _element(field: FracField, value: Any) -> FracElement:
    if isinstance(value, FracElement):
        return value.set_field(field)
    if value.has(sp.Float):
        raise InputError(f"{value} is not exact: write its numbers with sympy.Rational")
    try:
        numerator, denominator = map(field.ring.from_expr, value.as_numer_denom())
        return field.new(numerator, denominator)
    except ValueError:
        raise InputError(
            f"{value} is not a rational function of s: use symbols for irrational constants"
        ) from None


def _aligned(operator: Operator, other: Any) -> tuple[list[FracElement], list[FracElement]]:
    theirs = other.fractions if isinstance(other, Operator) else [other]
    both = in_one_field([*operator.fractions, *theirs])
    return both[: operator.order + 1], both[operator.order + 1 :]


D = Operator([0, 1])
