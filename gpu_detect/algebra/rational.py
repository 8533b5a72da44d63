"""Exact rational functions of s, read from text. Small, so that a scan needs no SymPy."""

import ast
from fractions import Fraction
from itertools import zip_longest
from typing import NamedTuple

Polynomial = tuple[Fraction, ...]  # lowest power first, with no trailing zeros

HIGHEST_POWER = 24
ONE: Polynomial = (Fraction(1),)


class Rational(NamedTuple):
    """In lowest terms, with a denominator whose highest coefficient is 1."""

    numerator: Polynomial
    denominator: Polynomial

    def __str__(self) -> str:
        return f"({_spelled(self.numerator)})/({_spelled(self.denominator)})"


def evaluate(node: ast.expr) -> Rational:
    """The value of an expression in numbers, s and + - * / **. Nothing is executed."""
    match node:
        case ast.Name("s"):
            return Rational((Fraction(0), Fraction(1)), ONE)
        case ast.Constant(int() | float() as value) if type(value) is not bool:
            if value and not 1e-100 < value < 1e100:
                raise ValueError("keep its numbers between 1e-100 and 1e100")
            return reduced((Fraction(repr(value)),), ONE)
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return evaluate(ast.BinOp(ast.Constant(0), _BINARY[type(sign)], operand))
        case ast.BinOp(base, ast.Pow(), ast.Constant(int() as power)) if power <= HIGHEST_POWER:
            (a, b), result = evaluate(base), Rational(ONE, ONE)
            for _ in range(power):
                result = reduced(_times(result[0], a), _times(result[1], b))
            return result
        case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Div() as operator, right):
            (a, b), (c, d) = evaluate(left), evaluate(right)
            if isinstance(operator, ast.Mult):
                return reduced(_times(a, c), _times(b, d))
            if isinstance(operator, ast.Div):
                return reduced(_times(a, d), _times(b, c))
            weight = Fraction(1 if isinstance(operator, ast.Add) else -1)
            return reduced(_plus(_times(a, d), weight, _times(c, b)), _times(b, d))
    raise ValueError(f"{ast.unparse(node)} is not understood")


_BINARY: dict[type, ast.operator] = {ast.USub: ast.Sub(), ast.UAdd: ast.Add()}


def reduced(numerator: Polynomial, denominator: Polynomial) -> Rational:
    numerator, denominator = _trimmed(numerator), _trimmed(denominator)
    if not denominator:
        raise ValueError("it divides by zero")
    digits = max(
        c.numerator.bit_length() + c.denominator.bit_length() for c in numerator + denominator
    )
    if max(len(numerator), len(denominator)) > HIGHEST_POWER + 1 or digits > 2000:
        raise ValueError("its powers are too high")
    common, rest = denominator, numerator
    while rest:
        common, rest = rest, _divided(common, rest)[1]
    common = _times(common, (denominator[-1] / common[-1],))
    return Rational(_divided(numerator, common)[0], _divided(denominator, common)[0])


def is_stable(polynomial: Polynomial) -> bool:
    """Whether every root has a negative real part, by Routh's test."""
    upper, lower = polynomial[::-1][0::2], polynomial[::-1][1::2]
    for _ in polynomial[1:]:
        if not lower or upper[0] * lower[0] <= 0:
            return False
        upper, lower = lower, _plus(upper[1:], -upper[0] / lower[0], lower[1:])
    return True


def spell(number: Fraction) -> str:
    """As a decimal if that reads back exactly, and otherwise as a fraction."""
    if number.denominator > 1 and Fraction(decimal := repr(float(number))) == number:
        return decimal
    return str(number)


def _spelled(polynomial: Polynomial) -> str:
    terms = []
    for power, c in reversed(list(enumerate(polynomial))):
        factors = [] if power and c == 1 else [spell(c)]
        factors += [f"s^{power}"] if power > 1 else ["s"] * power
        terms += ["*".join(factors)] if c else []
    return " + ".join(terms).replace("+ -", "- ") or "0"


def _trimmed(polynomial: Polynomial) -> Polynomial:
    while polynomial and not polynomial[-1]:
        polynomial = polynomial[:-1]
    return polynomial


def _plus(a: Polynomial, weight: Fraction, b: Polynomial) -> Polynomial:
    return _trimmed(tuple(x + weight * y for x, y in zip_longest(a, b, fillvalue=Fraction(0))))


def _times(a: Polynomial, b: Polynomial) -> Polynomial:
    product: Polynomial = ()
    for power, c in enumerate(a):
        product = _plus(product, c, (Fraction(0),) * power + b)
    return product


def _divided(a: Polynomial, b: Polynomial) -> tuple[Polynomial, Polynomial]:
    """Quotient and remainder."""
    quotient: Polynomial = ()
    while len(a) >= len(b):
        shift, c = (Fraction(0),) * (len(a) - len(b)), a[-1] / b[-1]
        quotient, a = _plus(quotient, c, shift + ONE), _plus(a, -c, shift + b)
    return quotient, a
