import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import artstat as art
from artstat import past
from artstat.compiler.design import graph_of
from artstat.language.expressions import Expr

ARM = 'y ~ Outcome()\narm ~ Categorical(["A", "B"], weights={})'


def test_both_spellings_give_one_design():
    with art.Design(targets=["arm"], n=500) as design:
        y = art.Outcome("y")
        art.Batch("wave", size=100)
        wins = past.sum(y, by="arm")
        losses = past.count(y, by=art.ref("arm")) - wins
        best = art.math.prob_best(art.Beta.dist(1 + wins, 1.0 + losses))
        art.Categorical("arm", np.array(["A", "B", "C"]), weights=0.9 * best + 0.1 / 3)
    text = """
        targets = ["arm"]   # what is tested
        n = 500
        y ~ Outcome()
        wave ~ Batch(size=100)
        s = past.sum(y, by=arm)
        best = prob_best(Beta(1 + s,   # still open
                              1 + (past.count(y, by=arm) - s)))
        arm ~ Categorical(["A", "B", "C"], weights=0.9 * best + 0.1 / 3)
    """
    assert art.parse(text) == design == pickle.loads(pickle.dumps(design))
    assert art.parse(text).fingerprint == design.fingerprint
    assert art.parse(text.replace("0.9", "0.8")).fingerprint != design.fingerprint
    assert "wins = past.sum(y, by=arm)\n" in str(design)
    assert (design.targets, design.n) == (["arm"], 500)


def test_the_fingerprint_is_the_same_in_every_release():
    assert (
        art.example("ecmo").fingerprint == "66cd1c6f6ad59c1358a769cea81546c76f31139fcbd639db04b45320f88f2661"
    )


def test_one_draw_used_twice_is_not_two_draws():
    once = art.parse("e = Uniform(1, 2)\n" + ARM.format("e * e"))
    twice = art.parse(ARM.format("Uniform(1, 2) * Uniform(1, 2)"))
    assert once != twice
    assert (art.parse(str(once)), art.parse(str(twice))) == (once, twice)


def test_a_users_names_win_over_built_in_ones():
    with art.Design() as design:
        art.Bernoulli("x", art.Covariate("t") / (art.t + art.n))
    assert "Bernoulli(t / (art.t + n))" in str(design)
    assert art.parse(str(design)) == design
    named = art.parse("n = past.count(by=arm)\nbest = best(n)\n" + ARM.format("best"))
    assert named == art.parse(ARM.format("best(past.count(by=arm))"))


names = st.text(min_size=1, max_size=6).filter(
    lambda s: s.isprintable() and s.strip() and "`" not in s and s != "x"
)
numbers = st.one_of(st.integers(-3, 3), st.floats(allow_nan=False, allow_infinity=False))
OPERATORS = ["+", "-", "*", "/", "//", "%", "**", "&", "|", "<", "<=", ">", ">=", "==", "!="]
trees = st.recursive(
    st.one_of(numbers, st.sampled_from(["column", "t", "noise", "shared"])),
    lambda inner: (
        st.tuples(st.sampled_from(OPERATORS), inner, inner)
        | st.tuples(st.sampled_from(["negative", "not"]), inner)
    ),
    max_leaves=12,
)


@given(
    trees,
    names.filter(lambda name: name != "t"),
    st.lists(st.text(max_size=4), min_size=1, max_size=3, unique=True),
)
def test_any_expression_name_and_level_survives_printing(tree, name, levels):
    with art.Design() as design:
        leaves = {"column": art.Covariate(name), "t": art.t, "shared": art.Normal.dist(0, 1)}

        def build(part):
            if isinstance(part, tuple):
                return Expr(part[0], map(build, part[1:]))
            return art.Normal.dist(0, 1) if part == "noise" else leaves.get(part, part)

        art.Categorical("x", levels, weights=art.math.maximum(build(tree), leaves["shared"]))
    again = art.parse(str(design))
    assert again == design
    assert graph_of(again).blueprint.variables["x"].levels == tuple(levels)
    assert list(graph_of(again).blueprint.variables) == [name, "x"]


@pytest.mark.parametrize(
    ("text", "message", "underlined"),
    [
        (ARM.format("past.sum(yy, by=arm)"), "Unknown name 'yy'. Did you mean 'y'", "yy"),
        (ARM.format("past.summ(y)"), "Did you mean 'past.sum'", "past.summ"),
        (ARM.format("1 + y"), "can't read this row's outcome", "y"),
        (ARM.format('past.count(by=arm)["a "]'), "not a level", 'past.count(by=arm)["a "]'),
        (ARM.format('{"A": 1, "b": 2}'), "Did you mean 'B'", '{"A": 1, "b": 2}'),
        (ARM.format('{"A": 1}'), "no value for 'B'", '{"A": 1}'),
        (ARM.format('1 + (past.last(arm) == "C")'), "'C' is not a level of arm", 'past.last(arm) == "C"'),
        (ARM.format("[1, 2, 3]"), "3 values for the 2 levels", "[1, 2, 3]"),
        (ARM.format("[1, -1]"), "are negative", "[1, -1]"),
        (ARM.format("[0, 0]"), "all zero", "[0, 0]"),
        (ARM.format("[1, 1 / 0]"), "not finite", "[1, 1 / 0]"),
        (ARM.format("[1, 1e999]"), "must be finite", "1e999"),
        (ARM.format("total(t)"), "one value per level", "total(t)"),
        (ARM.format("past.sum(propensity(y))"), "an assigned variable with levels", "propensity(y)"),
        (ARM.format("past.sum(Normal(0, 1))"), "Noise isn't logged", "Normal(0, 1)"),
        (ARM.format("1 if t else 2"), "Write where", "1 if t else 2"),
        (ARM.format("t > 1 & t < 5"), "each comparison in brackets", "t > 1 & t < 5"),
        (ARM.format("past.mean(y, bye=arm)"), "Did you mean 'by'", "past.mean(y, bye=arm)"),
        (ARM.format("w") + "\nw = 1", "used before it is defined", "w"),
        (ARM.format('1 + (arm == "A")'), "cycle within a row", "arm"),
        (
            "a ~ Bernoulli(b / 2)\nb ~ Bernoulli(a / 2)",
            "a reads this row's b, line 1; b reads this row's a",
            "b",
        ),
        ("e = Uniform(0, 1)\na ~ Bernoulli(e)\nb ~ Bernoulli(e)", "belongs to 'a'", "Uniform(0, 1)"),
        ("é ~ Covariate()\na ~ Bernoulli(é + ü)", "Unknown name 'ü'", "ü"),
        ("unused = nothing\na ~ Bernoulli(0.5)", "Unknown name 'nothing'", "nothing"),
        ("s ~ Covariate()\na ~ Quota([1, 2], weights=[s, 1])", "can't read this row's 's'", "s"),
        ("s ~ Covariate()\na ~ Bernoulli(total(past.count(by=s)))", "use within=s", "past.count(by=s)"),
        ("a ~ Quota([1, 2], weights=1 + past.count(by=a))", "Declare a Batch", "a"),
        ("a ~ Categorical([1, 1.0])", "listed twice", "Categorical([1, 1.0])"),
        ("a ~ Catgorical([1, 2])", "Did you mean 'Categorical'", "Catgorical"),
        ('a ~ Categorical(["\\ud800"])', "half of a character", '"\\ud800"'),
        ("a ~ Categorical([1, 2]", "never closed", "("),
        ("a ~ Normal(0, -1)", "positive sigma", "0"),
        ("a ~ Bernoulli(0.5)\na ~ Outcome()", "declared twice", "Outcome()"),
        ('targets = ["b"]\na ~ Bernoulli(0.5)', "not a variable that the design assigns", '["b"]'),
        ("w ~ Batch(size=2.5)", "whole number", "Batch(size=2.5)"),
        ("p ~ Paired([1, 2])\na ~ Bernoulli(p == 1)", "Use p_left or p_right", "p"),
    ],
)
def test_errors_point_at_their_source(text, message, underlined):
    with pytest.raises(art.DesignError, match=message) as caught:
        art.parse(text)
    *_, line, carets = str(caught.value).splitlines()
    assert line[carets.index("^") : len(carets)] == underlined


@pytest.mark.parametrize(
    "code",
    [
        "__import__('pathlib').Path('ran').touch()",
        "open('ran', 'w')",
        "[open('ran', 'w') for _ in [1]]",
        "(lambda: open('ran', 'w'))()",
        """f'{open("ran", "w")}'""",
        "past.sum.__globals__",
        """past.predict("y ~ arm + I(open('ran', 'w'))", by=arm).mean""",
        """past.predict("y ~ C(arm, levels=open('ran', 'w'))", by=arm).mean""",
        """past.predict("open('ran', 'w') ~ arm", by=arm).mean""",
        """past.predict("y ~ arm + center(t)", by=arm).mean""",
    ],
)
def test_a_design_never_runs_code(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(art.DesignError):
        art.parse(ARM.format(code))
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#" * 1_000_001, "over 1 MB"),
        (ARM.format("(" * 102 + "1" + ")" * 102), "over 100 deep"),
        (ARM.format("-" * 500_000 + "t"), "over 100 deep"),
        (ARM.format("+".join(["t"] * 300_000)), "over 100 deep"),
        ("a0 = t\n" + "".join(f"a{i + 1} = a{i} + a{i}\n" for i in range(5000)), "over 100 deep"),
        (f"a ~ Categorical({list(range(100_001))})", "100,000"),
        (f"a ~ Paired({list(range(317))})", "100,000 pairs"),
    ],
    ids=lambda value: value[:20],
)
def test_oversized_designs_are_refused(text, message):
    with pytest.raises(art.DesignError, match=message):
        art.parse(text)


def test_a_deep_and_heavily_shared_design_runs():
    text = "a0 = 1 + past.count(by=arm)\n" + "".join(f"a{i + 1} = maximum(a{i}, a{i})\n" for i in range(97))
    design = pickle.loads(pickle.dumps(art.parse(text + ARM.format("a97"))))
    assert art.parse(str(design)) == design
    assert art.randomization_test(
        "y ~ arm", {"y": [0, 1], "arm": ["A", "B"]}, design
    ).pvalue == pytest.approx(1 / 3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_as_editors_save_them(encoding, tmp_path):
    text = 'y ~ Outcome()\n`the arm` ~ Categorical(["é", "#`"])\n'
    (tmp_path / "d.art").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert art.load(tmp_path / "d.art") == art.parse(text)


def test_mistakes_in_the_python_spelling():
    with pytest.raises(art.DesignError, match="inside a `with"):
        art.Outcome("y")
    with pytest.raises(art.DesignError, match="no truth value"), art.Design() as design:
        art.Bernoulli("x", 0.2 if art.t > 1 else 0.5)
    with pytest.raises(art.DesignError, match="not finished"):
        design.check()
    with pytest.raises(art.DesignError, match=r"Normal\.dist"), art.Design():
        art.Normal(0, 1)
    with pytest.raises(art.DesignError, match="100,000"), art.Design():
        art.Categorical("x", range(10**12))


def test_numpys_functions_and_arrays_build_the_same_expressions():
    with art.Design() as design:
        wins = art.past.sum(art.Outcome("y"), by="arm")
        weights = pd.Series({"B": 2, "A": 1}) * np.exp(wins) + np.maximum(
            np.float64(3) - wins, np.array([1, 2]) < wins
        )
        art.Categorical("arm", ["A", "B"], weights=weights)
    assert design == art.parse(
        "y ~ Outcome()\nw = past.sum(y, by=arm)\n"
        'arm ~ Categorical(["A", "B"], weights={"B": 2, "A": 1} * exp(w) + maximum(3 - w, [1, 2] < w))'
    )
    with pytest.raises(art.DesignError, match=r"NumPy's tanh.*artstat\.math"):
        np.tanh(wins)
