from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import impulse

from gpu_detect import InputError
from gpu_detect.algebra.models import Trend, parse_shape, parse_trend
from gpu_detect.algebra.rational import is_stable
from gpu_detect.algebra.signals import change
from gpu_detect.settings import Settings

SHAPES = ["settle(40)", "ring(25, 60)", "(1 - 20*s)/(s*(10*s + 1)^3)", "2/s^2 - 1/(3*s + 1)^2"]


@pytest.mark.parametrize(
    "spelling",
    [
        "1 + sin(50/3) + sin(25/3) + exp(-0.002)",
        "exp(-1/500)+SIN(1000/60, 2)\n + poly(1)",
        [1, "sin(1000/60, 2)", "exp(\N{MINUS SIGN}2e-3)"],
    ],
)
def test_spellings_of_one_trend(spelling):
    periods = Fraction(25, 3), Fraction(50, 3)
    assert parse_trend(spelling) == Trend(1, periods, (Fraction(-1, 500),))
    assert Settings(trend=spelling).trend == "1 + sin(25/3) + sin(50/3) + exp(-0.002)"


@pytest.mark.parametrize(
    ("given", "standard"),
    [
        ("cycle(96)", "cycle(96)"),
        ("Cycle( 24 H ) + cycle(1 day)", "cycle(1d)"),
        (["cycle(1.5h)", "cycle(1e2)", 2, "sin(7)"], "2 + sin(7) + cycle(100) + cycle(90min)"),
        ("cycle(1000/60) + cycle(0.02s)", "cycle(50/3) + cycle(20ms)"),
    ],
)
def test_a_cycle_reads_back_from_its_standard_spelling(given, standard):
    assert Settings(trend=given).trend == Settings(trend=standard).trend == standard


def test_a_plain_degree_stays_a_number():
    assert {Settings(trend=given).trend for given in (2, "2", "poly(2)", np.int8(2))} == {2}


@pytest.mark.parametrize("text", [*SHAPES, "poly(2)"])
def test_a_shape_reads_back_from_its_standard_spelling(text):
    assert parse_shape(Settings(shape=text).shape) == parse_shape(text)


@pytest.mark.parametrize("text", SHAPES)
def test_sampled_changes_are_scipy_s_impulse_responses(text):
    shape = parse_shape(text)
    system = [np.array(side[::-1], float) for side in shape.transform]
    _, expected = impulse(system, T=np.arange(1200) / 4)
    found = change(shape, np.arange(-5, 300), 0.25)
    np.testing.assert_allclose(found, np.append(np.zeros(6), expected[3::4][:299]), atol=1e-9)


@given(st.lists(st.integers(-2, 30).filter(bool), min_size=2, max_size=6))
def test_stability_is_that_of_the_roots(coefficients):
    worst = np.roots(coefficients[::-1]).real.max()
    assert abs(worst) < 1e-6 or is_stable(tuple(map(Fraction, coefficients))) == (worst < 0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"trend": 6}, "degree from 0 to 5"),
        ({"trend": True}, "degree from 0 to 5"),
        ({"trend": 1.5}, "degree from 0 to 5"),
        ({"trend": []}, "degree from 0 to 5"),
        ({"trend": "1 + 2"}, "one polynomial degree"),
        ({"trend": "sin(0)"}, "a period is a number of samples"),
        ({"trend": "sin(37,3"}, r"sin\(PERIOD\)"),
        ({"trend": "sin(1/0)"}, "divides by zero"),
        ({"trend": "exp(500)"}, r"exp\(-1/500\)"),
        ({"trend": "sin(20, 16) + sin(7)"}, "at most 16"),
        ({"trend": "sin(20, 15) + cycle(7) + cycle(1d)"}, "at most 16"),
        ({"trend": "cycle(1)"}, "from 2 to"),
        ({"trend": "cycle(5m)"}, "one of ns, us, ms, s, min"),
        ({"trend": "cycle(0d)"}, "positive"),
        ({"trend": "cycle()"}, r"cycle\(PERIOD\)"),
        ({"trend": "sin(1d)"}, "in samples"),
        ({"shape": "settle(-3)"}, "a time constant is"),
        ({"shape": "ring(2, 9)"}, "over 2 samples"),
        ({"shape": "1/(s - 1)"}, "not stable"),
        ({"shape": "1/(s^2 + 1)"}, "not stable"),
        ({"shape": "s/(s + 1)"}, "divide it by s"),
        ({"shape": "1/((s + 1)^20)^20"}, "too high"),
        ({"shape": "1/(s + 1e999)"}, "between 1e-100 and 1e100"),
        ({"shape": "1/" + "-" * 1500 + "s"}, "shape cannot be"),
        ({"shape": "1/print(s)"}, "not understood"),
        ({"shape": "settle(9)", "orders": 2}, "only one of them"),
    ],
)
def test_bad_models_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Settings(**settings)


@given(st.text("sinexp()+-*/^,.019 ", max_size=16))
def test_any_text_is_a_model_or_a_clear_refusal(text):
    for name in ("trend", "shape"):
        try:
            parsed = getattr(Settings(**{name: text}), name)
        except InputError as error:
            assert str(error).startswith(f"{name} cannot be")
        else:
            assert getattr(Settings(**{name: parsed}), name) == parsed
