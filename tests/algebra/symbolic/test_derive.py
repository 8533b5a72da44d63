"""What `gpu-detect derive` prints is true: these tests read it back and use it."""

import re
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp
from matplotlib.mathtext import MathTextParser

from gpu_detect.algebra.symbolic.delay import t_r
from gpu_detect.algebra.symbolic.operators import D, s
from gpu_detect.algebra.symbolic.time_domain import T, tau
from gpu_detect.cli.main import main

WINDOW, DELAY = 64, 27.35
omega = sp.Symbol("omega_1")


def hum(t):
    return 3 + 50 * np.sin(2 * np.pi * t / 37.3 + 1)


def ring(t):
    phase = 2 * np.pi * t / 25
    return 1 - np.exp(-t / 60) * (np.cos(phase) + np.sin(phase) * 25 / (2 * np.pi * 60))


MODELS = {
    "--trend 2 --orders 0": (lambda t: 5 - t + t**2 / 9, np.ones_like),
    "--orders 1": (lambda t: 5 - t, lambda t: t),
    "--shape poly(1)": (lambda t: 5 - t, lambda t: 2 - t),
    "--trend 0+sin(37.3) --shape settle(40)": (hum, lambda t: 1 - np.exp(-t / 40)),
    "--trend 0+sin(74.6,2) --orders 0": (hum, np.ones_like),
    "--trend 0 --shape ring(25,60)": (np.ones_like, ring),
    "--trend 0+exp(-1/50) --shape (1-s)/(s*(8*s+1))": (
        lambda t: 2 + 9 * np.exp(-t / 50),
        lambda t: 1 - 9 / 8 * np.exp(-t / 8),
    ),
}


@pytest.fixture
def derive(capsys):
    def run(*arguments, status=0):
        assert main(["derive", *arguments]) == status
        out, error = capsys.readouterr()
        assert not (out if status else error)
        return error if status else out

    return run


def formulas(page):
    """The right side of each `name = formula`, with wrapped lines joined."""
    return dict(re.findall(r"^  (\w+) = (.*)$", page.replace("\n      ", " "), re.MULTILINE))


def read(formula):
    exact = re.sub(r"(?<![\w^.])([\d.]+)", r"Rational('\1')", formula).replace("^", "**")
    names = {"D": D, "s": s, "t_r": t_r, "T": T, "tau": tau, "omega_1": omega, "pi": sp.pi}
    return eval(exact, {"Rational": sp.Rational, **names})


def integral(function, start):
    nodes, weights = np.polynomial.legendre.leggauss(60)
    half = (WINDOW - start) / 2
    return half * weights @ function(start + half * (nodes + 1))


@pytest.mark.parametrize("flags", MODELS)
def test_the_printed_formulas_agree_and_find_a_fractional_delay(derive, flags):
    page = derive(*flags.split())
    named = formulas(page)
    degree = int(re.search(r"of degree (\d)", page)[1])
    factored = re.search(r"of degree \d\n  (.*)\*X = 0", page.replace("\n      ", " "))[1]
    assert read(factored) == sum(t_r**n * read(named[f"pi_{n}"]) for n in range(degree + 1))

    trend, change = MODELS[flags]
    constants = {T: WINDOW, omega: float(read(named.get("omega_1", "0")))}
    coefficients = []
    for n in range(degree + 1):
        k = sp.lambdify(tau, read(named[f"K_{n}"]).subs(constants), "math")
        of_trend = integral(lambda t, k=k: k(t) * trend(t), 0)
        coefficients.append(of_trend + integral(lambda t, k=k: k(t) * change(t - DELAY), DELAY))
    assert np.abs(np.polynomial.polynomial.polyroots(coefficients) - DELAY).min() < 1e-6


def test_the_printed_annihilator_of_a_trend(derive):
    page = derive("--trend", "1 + sin(20) + exp(-1/500)", "--orders", "0")
    operator = read(re.search(r"annihilator of the trend\n  (.*)", page)[1])
    terms = [1 / s, 1 / s**2, 1 / (s**2 + omega**2), s / (s**2 + omega**2), 1 / (500 * s + 1)]
    assert operator.order == len(terms)
    assert not any((operator * x).coefficients[0] for x in terms)


def test_the_defaults_are_a_scans(derive):
    assert derive() == derive("--trend", "1", "--orders", "0,1")
    assert re.findall(r"change of order (\d)", derive()) == ["0", "1"]
    assert "after 7 integrals" in derive("--orders", "0", "--integrals", "7")


def test_latex_is_well_formed(derive):
    page = derive("--trend", "0 + exp(-1/50)", "--shape", "settle(4)", "--format", "latex")
    assert r"\Bigl(\frac{d}{ds} + t_r\Bigr)" in page
    assert page.count(r"\begin{align*}") == page.count(r"\end{align*}") == 4
    rows = re.findall(r"^& (.*?)(?: \\\\)?$", page, re.MULTILINE)
    assert any(row.startswith(r"\quad") for row in rows)
    assert all(row.count("{") == row.count("}") and r"\left" not in row for row in rows)
    for row in rows[:6]:  # Matplotlib's TeX is slow, and has no \Bigl
        MathTextParser("path").parse("$" + re.sub(r"\\Big[lr]", "", row) + "$")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--trend", "cos(3)"], "trend cannot be 'cos(3)'"),
        (["--trend", "99"], "degree from 0 to 5"),
        (["--orders", "9"], "orders cannot be"),
        (["--shape", "1/(s - 1)"], "not stable"),
        (["--shape", "1/s^9^9^9"], "shape cannot be"),
        (["--shape", "settle(4)", "--orders", "2"], "only one of them"),
        (["--integrals", "3"], "needs at least 4"),
        (["--trend", "sin(20, 16)"], "35 terms"),
        (["--trend", "sin(11) + sin(13) + sin(17) + sin(19) + sin(23)"], "5 periods"),
        (["--trend", "exp(1/3 + 1e-99) + exp(1/7 + 1e-99)"], "digits"),
    ],
)
def test_bad_and_absurd_models_are_refused(derive, arguments, message):
    assert message in derive(*arguments, status=2)


@pytest.mark.parametrize("flag", ["--trend", "--shape"])
def test_a_model_is_never_run_as_code(derive, flag, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    derive(flag, "open('made', 'w').close()", status=2)
    assert not list(tmp_path.iterdir())


def test_sympy_is_imported_only_to_derive():
    code = (
        "import sys, gpu_detect.cli.derive, gpu_detect.algebra.model_taps;"
        "sys.exit('sympy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
