import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geobeta.core.errors import InputError
from geobeta.core.formulas import check_formula, inequality
from geobeta.core.runs import Profile
from geobeta.core.scope import Scope
from geobeta.core.syntax import parse, text_of


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 + 3 * 4", 14),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("2 * 3^2", 18),
        ("8 / 4 / 2", 1),
        ("1 - 2 - 3", -4),
        ("sind(30) + cosd(60) + tand(45)", 2),
        ("degrees(atan(1)) + radians(180) / pi", 46),
        ("min(3, 1, 2) + max(3, 1, 2)", 4),
        ("where(1 < 2 <= 2, 10, 20)", 10),
        ("log(exp(2)) + log10(1e3) + sqrt(abs(-16))", 9),
        ("3 − 2 × .5", 2),
    ],
)
def test_formulas_follow_the_rules_of_arithmetic(text, expected):
    assert Scope().number(text) == pytest.approx(expected)


_TEXTS = st.recursive(
    st.floats(0.5, 9).map(repr),
    lambda parts: st.tuples(parts, st.sampled_from("+-*"), parts, st.booleans()).map(
        lambda t: f"({t[0]} {t[1]} -{t[2]})" if t[3] else f"{t[0]} {t[1]} {t[2]}"
    ),
    max_leaves=12,
)


@given(_TEXTS)
def test_formulas_agree_with_python(text):
    assert Scope().number(text) == eval(text)


@given(_TEXTS)
def test_a_tree_is_written_as_a_formula_that_has_the_same_tree(text):
    assert parse(text_of(parse(text))) == parse(text)


@given(st.text(alphabet="ax1.+-*/^()<>=, e_'[]", max_size=14))
def test_any_text_gives_a_value_or_our_own_error(text):
    try:
        check_formula(text)
        outcome = Scope(values={"a": 2.0, "x": -1.0}).column(text).shape
    except InputError as error:
        outcome = (1,) if error.cause and error.fix else None
    assert outcome == (1,)


@pytest.mark.parametrize(
    "text",
    ["__import__('os')", "open(x)", "x[0]", "lambda: 1", "(1).real", "x if x else 1", "1; 2", ""],
)
def test_code_is_refused(text):
    with pytest.raises(InputError):
        check_formula(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("(" * 500 + "1" + ")" * 500, "nested"),
        ("-" * 5000 + "1", "nested"),
        ("1+" * 20_000 + "1", "longer"),
        ("sqr(2)", "Did you mean 'sqrt'"),
        ("min(1)", "2 or more"),
    ],
)
def test_refusals_name_their_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        check_formula(text)


def test_a_long_sum_is_not_deep_and_a_huge_power_does_not_hang():
    assert Scope().number("+".join(["1"] * 5000)) == 5000
    assert Scope().number("9^9^9^9") == math.inf


@pytest.mark.parametrize("text", ["max(x, 1)", "min(1, x)", "where(x > 0, 1, 2)", "x < 1"])
def test_nan_is_never_swallowed(text):
    assert math.isnan(Scope(values={"x": math.nan}).number(text))


def test_margins_are_negative_exactly_where_the_statement_fails():
    scope = Scope(4, {"x": np.array([0.0, 1.0, 2.0, 3.0])})
    assert list(scope.margin("x >= 1") < 0) == [True, False, False, False]
    assert list(scope.margin("1 < x") < 0) == [True, True, False, False]
    assert list(scope.margin("1 <= x <= 2")) == [-1, 0, 0, -1]
    with pytest.raises(InputError, match="not an inequality"):
        inequality("x - 1")


def test_a_profile_is_interpolated_but_not_extrapolated():
    profile = Profile(np.array([0.0, 10.0]), np.array([0.0, 1.0]))
    scope = Scope(3, {"z": np.array([2.5, 11.0, 1.0])}, profiles={"w": [profile, profile, None]})
    np.testing.assert_array_equal(scope.column("at(w, z)"), [0.25, np.nan, np.nan])
