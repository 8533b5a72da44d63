"""Signal models, as users spell them. Time is in samples unless it has a unit, and every
number is exact.

    trend   2                      a polynomial of this degree; poly(2) is the same
            sin(37.3)              a sinusoid of this period; sin(20, 3) has three harmonics
            exp(-1/500)            an exponential of this rate
            cycle(96)              any shape that repeats with this period
            cycle(1d)              the same, for a signal with times: see `durations` for the units
            1 + sin(20) + exp(-1/500)    any sum of these, as text or as a list

    shape   settle(40)             a step through a first-order lag with this time constant
            ring(25, 60)           a step that rings, with this period and time constant
            1/(s*(40*s + 1))       any stable a/b: the Laplace transform of the change itself
            poly(2)                the derivatives 0 to 2 jump at once, by unknown amounts

The parsers raise ValueError with a phrase that says what is expected. `str` of a model reads back
as the same model.
"""

import ast
import math
import operator
import re
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache, cached_property
from typing import Any

from gpu_detect.algebra.durations import PATTERN, parse_duration, spell_duration
from gpu_detect.algebra.rational import ONE, Rational, evaluate, is_stable, reduced, spell
from gpu_detect.errors import InputError

HIGHEST_DEGREE, HIGHEST_ORDER = 5, 3
USUAL_DEGREE = 1  # of a trend that gives none, wherever it is not chosen locally
MOST_TERMS, MOST_POLES = 16, 8
LONGEST_TEXT = 2000
# Periods and time constants, in samples.
SHORTEST_TIME, LONGEST_TIME = Fraction(1, 1000), 10**9
SHORTEST_CYCLE = 2

_TRENDS = (
    f"give a polynomial degree from 0 to {HIGHEST_DEGREE}, or a sum such as "
    "'1 + sin(PERIOD) + exp(RATE) + cycle(PERIOD)', in samples. "
    "A cycle's period may also be a duration, as in cycle(1d)"
)
_SHAPES = (
    "give settle(TIME), ring(PERIOD, TIME), poly(DEGREE) or a transform such as "
    "'1/(s*(40*s + 1))', in samples"
)


@dataclass(frozen=True)
class Trend:
    degree: int | None = None  # None: chosen locally
    periods: tuple[Fraction, ...] = ()
    rates: tuple[Fraction, ...] = ()
    cycles: tuple[Fraction, ...] = ()
    timed_cycles: tuple[Fraction, ...] = ()  # in seconds

    @property
    def is_polynomial(self) -> bool:
        return not (self.periods or self.rates or self.cycles or self.timed_cycles)

    def __str__(self) -> str:
        terms = [] if self.degree is None else [str(self.degree)]
        terms += [f"sin({spell(period)})" for period in self.periods]
        terms += [f"exp({spell(rate)})" for rate in self.rates]
        periods = [*map(spell, self.cycles), *map(spell_duration, self.timed_cycles)]
        return " + ".join(terms + [f"cycle({period})" for period in periods])


@dataclass(frozen=True)
class Shape:
    kind: str  # "settle", "ring", "poly" or "rational"
    arguments: tuple[Fraction, ...]  # as given in brackets
    # Of a change of size 1. That of a ring holds a rounded π, and that of "poly" is its step's.
    transform: Rational = field(repr=False)

    @cached_property
    def is_power(self) -> bool:
        """Whether one derivative jumps by 1, and nothing else happens."""
        return self == power(self.order)

    @cached_property
    def order(self) -> int:
        """The power of t that the change tends to: 0 if it settles or dies away."""
        if self.kind == "poly":
            return int(self.arguments[0])
        return max(_poles_at_zero(self.transform) - 1, 0)

    @property
    def lasts(self) -> bool:
        """Whether the change leaves the signal changed for good."""
        return _poles_at_zero(self.transform) > 0

    @property
    def parts(self) -> tuple["Shape", ...]:
        """The changes that happen at once, each with a size of its own."""
        return tuple(map(power, range(self.order + 1))) if self.kind == "poly" else (self,)

    def __str__(self) -> str:
        if self.kind == "rational":
            return str(self.transform)
        return f"{self.kind}({', '.join(map(spell, self.arguments))})"


@cache
def power(order: int) -> Shape:
    """The change t**order / order!, in which one derivative jumps by 1."""
    return Shape("rational", (), Rational(ONE, (Fraction(0),) * (order + 1) + ONE))


def parse_trend(value: Any) -> Trend:
    """From a degree, text, a list of either, or None for no model."""
    if value is None or isinstance(value, Trend):
        return value or Trend()
    parts = value if isinstance(value, list | tuple) and value else [value]
    degrees, periods, rates, cycles, timed = set(), set(), set(), set(), set()
    for term in (term for part in parts for term in _terms(_tree(_quoted(part), _TRENDS))):
        match term:
            case ast.Call(ast.Name("cycle"), [ast.Constant(str(duration))], []):
                timed.add(parse_duration(duration))
                continue
        match _call(term, _TRENDS):
            case ("" | "poly", (degree,)) if degree in range(HIGHEST_DEGREE + 1):
                degrees.add(int(degree))
            case ("sin", (period,)):
                periods.add(_time(period, "a period"))
            case ("sin", (period, count)) if count in range(1, MOST_TERMS + 1):
                periods |= {_time(period / n, "a period") for n in range(1, int(count) + 1)}
            case ("exp", (rate,)):
                if not Fraction(1, LONGEST_TIME) <= abs(rate) <= 1:
                    raise ValueError(
                        "a rate is per sample, and from 1e-9 to 1 in size. "
                        "A decay with a time constant of 500 samples is exp(-1/500)"
                    )
                rates.add(rate)
            case ("cycle", (period,)):
                if not SHORTEST_CYCLE <= period <= LONGEST_TIME:
                    raise ValueError(
                        f"a cycle's period is from {SHORTEST_CYCLE} to 1e9 samples, "
                        "or a duration, as in cycle(1d)"
                    )
                cycles.add(period)
            case _:
                raise ValueError(_TRENDS)
    if len(degrees) > 1:
        raise ValueError("give one polynomial degree")
    terms = [tuple(sorted(numbers)) for numbers in (periods, rates, cycles, timed)]
    if sum(map(len, terms)) > MOST_TERMS:
        raise ValueError(f"give at most {MOST_TERMS} sinusoids, exponentials and cycles")
    return Trend(max(degrees, default=None), *terms)


def refuse_cycles(trend: Trend, user: str) -> None:
    if trend.cycles or trend.timed_cycles:
        raise InputError(
            f"{user} cannot take cycle(), whose shape is learnt from the samples and has no fixed "
            "annihilator. Give its harmonics as sin(PERIOD, COUNT), or use detect or scan"
        )


def _quoted(part: Any) -> Any:
    """With each cycle's duration in quotes, since `1d` is no expression of Python's."""
    if not isinstance(part, str) or len(part) > LONGEST_TEXT:
        return part
    return re.sub(rf"(?i)cycle\s*\(\s*({PATTERN})\s*\)", r"cycle('\1')", part)


def parse_shape(value: Any) -> Shape:
    if isinstance(value, Shape):
        return value
    tree = _tree(value, _SHAPES)
    if not isinstance(tree, ast.Call):
        return Shape("rational", (), _checked(_value(tree, _SHAPES)))
    name, arguments = _call(tree, _SHAPES)
    zero = Fraction(0)
    match name, arguments:
        case ("settle", (time,)):
            return Shape(
                name, arguments, reduced(ONE, (zero, *ONE, _time(time, "a time constant")))
            )
        case ("ring", (period, time)):
            if period <= 2:
                raise ValueError("a ring's period must be over 2 samples")
            damping = 1 / _time(time, "a time constant")
            stiffness = damping**2 + (Fraction(math.tau) / _time(period, "a period")) ** 2
            return Shape(
                name, arguments, reduced((stiffness,), (zero, stiffness, 2 * damping, *ONE))
            )
        case ("poly", (degree,)):
            if degree not in range(HIGHEST_ORDER + 1):
                raise ValueError(f"give poly a degree from 0 to {HIGHEST_ORDER}")
            return Shape(name, arguments, power(0).transform)
    raise ValueError(_SHAPES)


def _checked(transform: Rational) -> Rational:
    numerator, denominator = transform
    if not numerator or len(denominator) == 1:
        raise ValueError(_SHAPES)
    if len(numerator) >= len(denominator):
        raise ValueError(
            "its numerator must have a lower degree than its denominator. For the step response "
            "of a transfer function, divide it by s"
        )
    at_zero = _poles_at_zero(transform)
    if len(denominator) - 1 > MOST_POLES or at_zero > HIGHEST_ORDER + 1:
        raise ValueError(f"give at most {MOST_POLES} poles, and at most {HIGHEST_ORDER + 1} at 0")
    if not is_stable(denominator[at_zero:]):
        raise ValueError("it is not stable: every pole must be 0 or have a negative real part")
    if not all(1e-80 < abs(c) < 1e80 for c in numerator + denominator if c):
        raise ValueError("its coefficients are too large or too small. Give times in samples")
    return transform


def _poles_at_zero(transform: Rational) -> int:
    return next(power for power, c in enumerate(transform.denominator) if c)


def _time(time: Fraction, what: str) -> Fraction:
    if not SHORTEST_TIME <= time <= LONGEST_TIME:
        raise ValueError(f"{what} is a number of samples, from 0.001 to 1e9")
    return time


def _tree(value: Any, expected: str) -> ast.expr:
    try:
        text = value if isinstance(value, str) else str(operator.index(value))
        if isinstance(value, bool) or len(text) > LONGEST_TEXT or "\0" in text:
            raise TypeError
        text = text.lower().replace("^", "**").replace("\N{MINUS SIGN}", "-")
        return ast.parse(" ".join(text.split()), mode="eval").body
    except (TypeError, SyntaxError, RecursionError, MemoryError):
        raise ValueError(expected) from None


def _terms(tree: ast.expr) -> list[ast.expr]:
    terms = []
    while isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add):
        terms.append(tree.right)
        tree = tree.left
    return [tree, *terms]


def _value(tree: ast.expr, expected: str) -> Rational:
    try:
        return evaluate(tree)
    except RecursionError:
        raise ValueError(expected) from None
    except ValueError as error:
        raise ValueError(f"{error}; {expected}") from None


def _call(tree: ast.expr, expected: str) -> tuple[str, tuple[Fraction, ...]]:
    """The name and numbers of `name(a, b)`. A bare whole number has no name."""
    match tree:
        case ast.Constant(int()):
            name, nodes = "", [tree]
        case ast.Call(ast.Name(name), nodes, []):
            pass
        case _:
            raise ValueError(expected)
    values = [_value(node, expected) for node in nodes]
    if any(len(a) > 1 or len(b) > 1 for a, b in values):
        raise ValueError(expected)
    return name, tuple(sum(a, Fraction(0)) for a, _ in values)
