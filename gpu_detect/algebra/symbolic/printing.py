"""A derivation, written out as text or as LaTeX."""

import re
import textwrap
from collections.abc import Iterator

import sympy as sp

from gpu_detect.algebra.rational import spell
from gpu_detect.algebra.symbolic.delay import t_r
from gpu_detect.algebra.symbolic.derivation import Derivation
from gpu_detect.algebra.symbolic.operators import Operator
from gpu_detect.algebra.symbolic.time_domain import T, tau

Section = tuple[str, list[str]]  # a heading, and the formulas under it


class Text:
    """Plain ASCII, in which `*` is the product of operators too."""

    times, d = "*", "D"
    legend = "X = x_1 + x_2*exp(-t_r*s),  D = d/ds"
    width = 100

    def formula(self, value: sp.Expr) -> str:
        return sp.sstr(value).replace("**", "^")

    def bracket(self, inside: str) -> str:
        return f"({inside})"

    def power(self, base: str, exponent: int) -> str:
        return f"{base}^{exponent}"

    def integral(self, integrand: str) -> str:
        return f"integral({integrand}*x(tau), tau = 0..T)"

    def page(self, sections: list[Section]) -> str:
        blocks = ["\n".join([title, *map(self._wrapped, lines)]) for title, lines in sections]
        return "\n\n".join(blocks)

    def _wrapped(self, line: str) -> str:
        return textwrap.fill(
            f"  {line}",
            self.width,
            subsequent_indent=" " * 6,
            break_long_words=False,
            break_on_hyphens=False,
        )


class Latex(Text):
    """A fragment that needs the amsmath package."""

    times, d = r" \, ", r"\frac{d}{ds}"
    legend = r"X = x_1 + x_2 \, e^{-t_r s}"
    width = 56  # glyphs that fit a line of the article class

    def formula(self, value: sp.Expr) -> str:
        # A line can break neither inside a fraction nor between \left and \right.
        return sp.latex(value, long_frac_ratio=4).replace(r"\left", "").replace(r"\right", "")

    def bracket(self, inside: str) -> str:
        return rf"\Bigl({inside}\Bigr)" if self.d in inside else f"({inside})"

    def power(self, base: str, exponent: int) -> str:
        if base == self.d:
            return rf"\frac{{d^{{{exponent}}}}}{{ds^{{{exponent}}}}}"
        return f"{base}^{{{exponent}}}"

    def integral(self, integrand: str) -> str:
        return rf"\int_0^T {integrand} \, x(\tau) \, d\tau"

    def page(self, sections: list[Section]) -> str:
        blocks = []
        for title, lines in sections:
            rows = " \\\\\n".join(f"& {row}" for line in lines for row in self._rows(line))
            blocks.append(f"\\paragraph{{{title}}}\n\\begin{{align*}}\n{rows}\n\\end{{align*}}")
        return "\\allowdisplaybreaks\n" + "\n\n".join(blocks)

    def _rows(self, line: str) -> Iterator[str]:
        """Break a long formula before a + or a - that is outside all braces."""
        row, *terms = re.split(r" (?=[+-] )", line)
        for term in terms:
            glyphs = re.sub(r"\\[a-z]+|[^\s{}^_]", "x", row + term).count("x")
            if glyphs > self.width and row.count("{") == row.count("}"):
                yield row
                row = r"\quad {}"
            row += f" {term}"
        yield row


def written(derivation: Derivation, title: str, style: Text) -> str:
    equation, n = derivation.equation, derivation.integrals
    show, product = style.formula, style.times.join

    def name(letter: str, index: int) -> str:
        return show(sp.Symbol(f"{letter}_{index}"))

    def combination(letter: str, terms: list[sp.Expr]) -> str:
        unknowns = sp.symbols(f"{letter}_:{len(terms)}")
        return " + ".join(show(c * term) for c, term in zip(unknowns, terms, strict=True))

    def in_powers_of_delay(letter: str) -> str:
        powers = ([show(t_r**i)] * (i > 0) + [name(letter, i)] for i in range(equation.degree + 1))
        return style.bracket(" + ".join(map(product, powers)))

    model = [
        style.legend,
        f"x_1(t) = {combination('a', derivation.trend)}",
        f"x_2(s) = {combination('c', [sp.factor(x) for x in derivation.change])}",
        *(
            f"{show(omega)} = {show(2 * sp.pi)}/{_number(spell(period))}"
            for omega, period in derivation.periods.items()
        ),
    ]
    trend = _factored(derivation.trend_annihilator, style.d, style)
    delayed = _factored(derivation.change_annihilator, style.bracket(f"{style.d} + t_r"), style)
    delay_equation = [
        product([*_factored(equation.pi, style.d, style), *delayed, "X"]) + " = 0",
        product([in_powers_of_delay("pi"), "X"]) + " = 0",
        *(f"{name('pi', i)} = {_expanded(term, style)}" for i, term in enumerate(equation.terms)),
    ]
    kernels = [
        style.integral(in_powers_of_delay("K")) + " = 0",
        *(f"{name('K', i)} = {show(_tidy(k))}" for i, k in enumerate(derivation.kernels)),
    ]
    return style.page(
        [
            (title, model),
            ("Minimal annihilator of the trend", [product(trend)]),
            (f"Delay equation, of degree {equation.degree}", delay_equation),
            (f"Kernel, after {n} integrals", kernels),
        ]
    )


def _number(spelled: str) -> str:
    return f"({spelled})" if "/" in spelled else spelled


def _derivative(d: str, order: int, style: Text) -> list[str]:
    return [style.power(d, order)] if order > 1 else [d] * order


def _factor(value: sp.Expr, style: Text) -> list[str]:
    """A function of s as one factor of a product, or none if it is 1."""
    shown = style.formula(value)
    return [] if value == 1 else [style.bracket(shown) if value.is_Add else shown]


def _factored(operator: Operator, d: str, style: Text) -> list[str]:
    """The factors of an operator of the form (d/ds)^k q, whose last coefficient is q."""
    q = sp.factor(operator.fractions[-1].as_expr())
    is_plain = sp.denom(q) == 1 and not q.could_extract_minus_sign()
    shown = _factor(q, style) if is_plain else [style.bracket(style.formula(q))]
    return [*_derivative(d, operator.order, style), *shown]


def _expanded(operator: Operator, style: Text) -> str:
    terms = []
    for order, rho in reversed(list(enumerate(operator.coefficients))):
        if rho:
            factors = [*_factor(rho, style), *_derivative(style.d, order, style)]
            terms.append(style.times.join(factors) or "1")
    return " + ".join(terms).replace("+ -", "- ")


def _tidy(kernel: sp.Expr) -> sp.Expr:
    """Polynomial models have homogeneous kernels, which factor. Others would only grow."""
    is_homogeneous = kernel.free_symbols <= {tau, T} and sp.Poly(kernel, tau, T).is_homogeneous
    return sp.factor(kernel) if is_homogeneous else kernel
