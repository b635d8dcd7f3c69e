"""Whatever text the `.art` reader is given, it gives a design that works or raises an ArtError."""

import contextlib
import os
import random
import re
import subprocess
import sys

import pandas as pd
import pytest

import artstat as art
from artstat.compiler.design import examples_folder
from artstat.language import work_limit
from artstat.language.expressions import FUNCTIONS
from tests.language import large_texts

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error", "ignore::artstat.ArtWarning")]

ROUNDS = int(os.environ.get("ARTSTAT_FUZZ_ROUNDS", "200"))
EXAMPLES = [re.sub("#.*\n", "", path.read_text()) for path in sorted(examples_folder().glob("*.art"))]
ATOMS = ["y", "arm", "z", "pair", "pair_left", "site", "age", "wave", "t", "n", "0", "1", "2", "-1", "0.5"]
ATOMS += ['"A"', '"north"', '["A", "B"]', "[1, 2]", '{"A": 1, "B": 2}', '"y ~ arm * age"', '("A", "B")']
ODD = ["1e999", "9" * 400, "-0.0", "1e-320", "True", "None", "[]", "{}", "[[1]]", '""', "1j", "...", "b'a'"]
ODD += [
    "`a b`",
    "`",
    "é",
    "\ud800",
    "\0",
    "\\",
    '"\\N{x}"',
    '"\\ud800"',
    "2**9999",
    "10**400",
    "0x10",
    "f'{t}'",
]
ODD += [
    "lambda: 0",
    "*y",
    "**y",
    "(a := 1)",
    "y[1:]",
    "art.t",
    "past",
    '"y ~"',
    '"y ~ C(arm"',
    "{[1]: 2}",
    "{(): 1}",
]
MARKS = [*"()[]{},=~#\n\t .:;'\"+-*/%&|<>", "**", "==", "//", "\r", "\ufeff", "\u2028", "\x0c"]
KEYWORDS = ["by", "within", "empty", "floor", "draws", "prior", "family", "same", "ridge", "explore", "sigma"]
OPERATORS = ["+", "-", "*", "/", "//", "%", "**", "&", "|", "==", "!=", "<", ">="]
HEAD = 'y ~ Outcome()\nsite ~ Covariate()\nage ~ Covariate()\nz ~ Bernoulli(0.5)\npair ~ Paired(["A", "B"])\n'
USES = ['arm ~ Categorical(["A", "B"], {})', 'arm ~ Quota(["A", "B"], {})', "arm ~ Normal({}, 1)"]
USES += ['arm ~ Paired(["A", "B"], each={})', 'arm ~ Paired(["A", "B"], {})', "arm ~ Bernoulli({})"]
USES += ["arm ~ Categorical({})", 'arm ~ Categorical(["A", "B"])\nunused = {}']
USES += [f"arm ~ Bernoulli(0.5)\n{line}" for line in ("n = {}", "targets = {}", "w ~ Outcome(delay={})")]
COVARIATES = pd.DataFrame({"site": ["north", "south"] * 3, "age": range(6)})


def is_read(text):
    try:
        design = art.parse(text)
    except art.ArtError as error:
        assert str(error)
        return False
    assert art.parse(str(design)) == design
    assert design.fingerprint and str(design.check()) and design.conditionals()
    with contextlib.suppress(art.ArtError):
        art.simulate(design, lambda rows, rng: rng.random(len(rows)), 6, covariates=COVARIATES, rng=0)
    return True


def share_read(texts):
    read = []
    for text in texts:
        try:
            read.append(is_read(text))
        except Exception as error:
            error.add_note(f"The text was {text!r}")
            raise
    return sum(read) / len(read)


def damaged(rng):
    tokens = re.findall(r'"[^"\n]*"|[\w.]+|.|\n', rng.choice([text for text in EXAMPLES if len(text) < 600]))
    for _ in range(rng.randint(1, 2)):
        place = rng.randrange(len(tokens))
        new = rng.choice(rng.choice([ATOMS, ODD, MARKS, list(FUNCTIONS), tokens, [""]]))
        tokens[place] = rng.choice([new, new, tokens[place] + new])
    return "".join(tokens)


def expression(rng, depth):
    if depth == 0 or rng.random() < 0.25:
        return rng.choice(ODD if rng.random() < 0.06 else ATOMS)
    a, b, c = (expression(rng, depth - 1) for _ in range(3))
    function = rng.choice(list(FUNCTIONS))
    keyword = rng.choice(KEYWORDS)
    arguments = rng.choice([a, a, f"{a}, {b}", f"{a}, {b}, {c}", f"{a}, by=arm", f"y, by=arm, {keyword}={a}"])
    call = f"{function}({arguments})"
    return rng.choice(
        [call] * 4 + [f"({a} {rng.choice(OPERATORS)} {b})", f"[{a}, {b}]", f"{a}[{b}]", f"~{a}"]
    )


def invented(rng):
    batch = rng.choice(["", "wave ~ Batch(size=2)\n", "wave ~ Batch(size=2)\n"])
    if rng.random() < 0.1:
        batch = f"wave ~ Batch({rng.choice(['size', 'sizes', 'fractions'])}={expression(rng, 1)})\n"
    return HEAD + batch + rng.choice(USES).format(expression(rng, rng.randint(1, 3)))


@pytest.mark.parametrize("make", [damaged, invented])
def test_only_art_errors_come_out(make):
    rng = random.Random(0)
    # Text that was nearly all refused would never get as far as the compiler.
    assert 0.02 < share_read(make(rng) for _ in range(10 * ROUNDS)) < 0.9


def test_any_bytes_in_a_file_are_read_or_refused(tmp_path):
    rng = random.Random(0)
    path = tmp_path / "design.art"
    refused = 0
    for _ in range(ROUNDS):
        content = bytearray(
            rng.choice(EXAMPLES).encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-32"]))
        )
        content[rng.randrange(len(content))] = rng.randrange(256)
        path.write_bytes(content[: rng.choice([None, rng.randrange(len(content))])])
        try:
            art.load(path)
        except art.ArtError:
            refused += 1
    assert 0 < refused < ROUNDS


def doubling(seed, rule, times=60):
    return "\n".join([f"a0 = {seed}", *(f"a{i + 1} = {rule.format(f'a{i}')}" for i in range(times))])


@pytest.mark.parametrize(
    "text",
    [
        "a60 = " + "(" * 50_000,
        "a60 = " + "-" * 50_000 + "1",
        "a60 = " + "1+" * 50_000 + "1",
        "a60 = y" + ".mean" * 50_000,
        "a60 = y" + "[1]" * 50_000,
        "a60 = " + "9" * 50_000,
        "a60 = 9**9**9**9",
        'a60 = "' + "\\" * 50_001,
        'a60 = past.predict("y ~ ' + "(" * 5_000 + "arm" + ")" * 5_000 + '", by=arm).mean',
        'a60 = past.predict("y ~ (arm + age + z + t)**999999999", by=arm).mean',
        doubling("t", "{0} + {0}"),
        doubling("2", "{0} * {0}"),
        doubling("1", "[{0}, {0}]"),
        doubling("past.sum(y, by=arm)", "where({0} > 1, {0}, {0})", 25) + "\na60 = a25",
        doubling("t", "{0} + 1", 3_000) + "\nlast = a3000",
    ],
    ids=lambda text: text[:24],
)
def test_text_that_would_take_forever_if_expanded_is_dealt_with(text):
    is_read(f'{HEAD}{text}\narm ~ Categorical(["A", "B"], 1 + a60)')


@pytest.mark.parametrize("name", large_texts.repeating(1))
def test_work_that_grows_faster_than_the_text_is_capped(name, monkeypatch):
    monkeypatch.setattr(work_limit, "_MOST_UNITS", 200_000)
    with pytest.raises(art.DesignError, match="too large to compile"):
        art.parse(large_texts.repeating(800)[name])


def test_hostile_texts_fit_in_two_gigabytes():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, large_texts.__file__], capture_output=True, text=True, env=environment
    )
    assert done.returncode == 0, done.stdout[-100:] + done.stderr[-2000:]
