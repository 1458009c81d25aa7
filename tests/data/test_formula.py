import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wearout.data.errors import InputError
from wearout.data.formula import Design, formula_columns, usable_rows

pytestmark = pytest.mark.filterwarnings("error")

FRAME = pd.DataFrame(
    {
        "m": ["PVC", "CI", "DI"],
        "k": ["b", "b", "a"],
        "x": [1.0, 10, 100],
        "Pipe size": [6.0, 10, 6],
    },
    index=[2, 3, 4],
)
KINDS = {"m[DI]": [0, 0, 1], "m[PVC]": [1, 0, 0]}
SLOPES = {"m[DI]:x": [0, 0, 100], "m[PVC]:x": [1, 0, 0]}


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (None, {}),
        ("1", {}),
        ("~ 1 + m + log10(x) + m", {**KINDS, "log10(x)": [0, 1, 2]}),
        ("m * x", {**KINDS, "x": [1, 10, 100], **SLOPES}),
        ("m * x - m:x - x", KINDS),
        ("m + m:x", {**KINDS, "m[CI]:x": [0, 10, 0], **SLOPES}),
        ("C(m, ref='pvc')", {"m[CI]": [0, 1, 0], "m[DI]": [0, 0, 1]}),
        ('C(m, Treatment("PVC"))', {"m[CI]": [0, 1, 0], "m[DI]": [0, 0, 1]}),
        ("C(`Pipe size`)", {"Pipe size[10]": [0, 1, 0]}),
        ("I(-x^2/2 + 1)", {"I(-x**2/2 + 1)": [0.5, -49, -4999]}),
        ("I(x - 1 - 2**3**0)", {"I(x - 1 - 2**3**0)": [-2, 7, 97]}),
        ("sqrt(exp(2*log(X)))", {"sqrt(exp(2*log(X)))": [1, 10, 100]}),
    ],
)
def test_matrices(formula, expected):
    design = Design.learn(formula, FRAME)
    assert design.names == tuple(expected)
    columns = np.array(list(expected.values())).reshape(-1, 3)
    np.testing.assert_allclose(design.matrix(FRAME), columns.T)


@pytest.mark.parametrize("formula", ["a:b", "a*b", "a + a:b", "a*b*x", "(a + b):x + x"])
def test_columns_are_independent_of_each_other_and_of_an_intercept(formula):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(
        {"a": rng.choice(list("pqr"), 99), "b": rng.choice(list("st"), 99), "x": rng.random(99)}
    )
    matrix = np.column_stack([np.ones(99), Design.learn(formula, frame).matrix(frame)])
    assert np.linalg.matrix_rank(matrix) == matrix.shape[1] >= 5


def test_levels_are_fixed_when_learnt():
    design = Design.learn("m + log(x)", FRAME)
    assert design.numeric.tolist() == [False, False, True]
    later = pd.DataFrame({"m": ["pvc", "AC", None, "CI"], "x": [1, 1, 1, 0]}, index=list("abcd"))
    assert design.matrix(later[:1]).tolist() == [[0, 1, 0]]
    assert design.usable(later).tolist() == [True, False, False, False]
    assert usable_rows("m + log(x)", later).tolist() == [True, True, False, False]
    with pytest.raises(InputError, match=r"(?s)row c: is blank.*row b.*not seen.*row d.*log\(x\)"):
        design.matrix(later)
    with pytest.raises(InputError, match=r"row a \('big'\): is not a number"):
        design.usable(later[:1].assign(x="big"))


def test_formula_columns():
    assert formula_columns("log(a/`b (mm)`) + C(c, ref=d):a") == ["a", "b (mm)", "c"]


@pytest.mark.parametrize(
    "formula",
    [
        "open({path!r}, 'w')",
        "I(open({path!r}, 'w'))",
        "C(m, ref=open({path!r}, 'w'))",
        "log(x.to_csv({path!r}))",
        "{{x.to_csv({path!r})}}",
        "`open({path!r}, 'w')`",
        "I(__import__('pathlib').Path({path!r}).touch())",
    ],
)
def test_a_formula_cannot_run_code(formula, tmp_path):
    path = tmp_path / "written"
    with pytest.raises(InputError):
        Design.learn(formula.format(path=str(path)), FRAME).matrix(FRAME)
    assert not path.exists()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("sin(x)", "calls 'sin'.*log, log10"),
        ("Pipe size", "backticks"),
        ("x +", "ends early"),
        ("x - 1", "intercept"),
        ("0 + x", "intercept"),
        ("log(2)", "names no column"),
        ("y", "Unknown column 'y'"),
        ("log(m)", "not a number"),
        ("C(m, ref='AC')", "Unknown reference level of m"),
        ("I(x * 9**9**9**9)", "infinite"),
        (["x"], "must be a formula"),
        ("*".join("abcdefghijklmnopqrstuvwxyz"), "Too many terms"),
        ("(" * 500 + "x" + ")" * 500, "nesting"),
        ("I(" + "-" * 1500 + "x)", "nesting"),
        ("x+" * 1500, "Too many characters"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(formula, message):
    with pytest.raises(InputError, match=message):
        Design.learn(formula, FRAME).matrix(FRAME)


def test_too_many_columns_are_refused_before_they_are_listed():
    frame = pd.DataFrame({name: [f"{name}{i}" for i in range(400)] for name in "abcd"})
    with pytest.raises(InputError, match=r"Too many columns.*'a' has 400"):
        Design.learn("a:b:c:d", frame)


PIECES = [*"mkx+-*:/^(),=1'`~ ", "log(", "I(", "C(", "ref", "`Pipe size`", "2.5", "m+", "x)"]


@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join))
def test_any_text_gives_a_finite_matrix_or_an_input_error(formula):
    try:
        design = Design.learn(formula, FRAME)
        matrix = design.matrix(FRAME)
    except InputError:
        return
    assert matrix.shape == (3, len(design.names))
    assert np.isfinite(matrix).all()
