"""Small random designs, each as `.art` text and as plain Python that shares no code with artstat."""

import itertools
import math
import statistics
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pandas as pd
from hypothesis import strategies as st

LEVELS = "abc"


def outcomes(past, name, level):
    return [row["y"] for row in past if row[name] == level and row["y"] is not None]


def greedy(past, name, levels):
    means = [Fraction(sum(ys), len(ys)) if (ys := outcomes(past, name, level)) else 0 for level in levels]
    return [Fraction(mean == max(means), means.count(max(means))) for mean in means]


# Each term: its text, and its value per level from (own name, other name, levels, visible rows, this row).
PAST_TERMS = {
    "past.sum(y, by={me})": lambda me, other, levels, past, row: [sum(outcomes(past, me, k)) for k in levels],
    "past.count(y, by={me})": lambda me, other, levels, past, row: [
        len(outcomes(past, me, k)) for k in levels
    ],
    "2 / (1 + past.count(by={me}))": lambda me, other, levels, past, row: [
        2 / (1 + sum(r[me] == k for r in past)) for k in levels
    ],
    "3 * best(past.mean(y, by={me}))": lambda me, other, levels, past, row: [
        3 * x for x in greedy(past, me, levels)
    ],
    "past.std(y, by={me})": lambda me, other, levels, past, row: [
        statistics.stdev(ys) if len(ys := outcomes(past, me, k)) > 1 else 0 for k in levels
    ],
    "past.last(y, by={me}, empty=1)": lambda me, other, levels, past, row: [
        [1, *outcomes(past, me, k)][-1] for k in levels
    ],
    "past.sum(y) * {first}": lambda me, other, levels, past, row: [
        sum(r["y"] or 0 for r in past) * (k == "a") for k in levels
    ],
    'past.count(by={other})["b"] * {first}': lambda me, other, levels, past, row: [
        sum(r[other] == "b" for r in past) * (k == "a") for k in levels
    ],
    '2 * (past.last({other}, empty="b") == "a") * {first}': lambda me, other, levels, past, row: [
        2 * (bool(past) and past[-1][other] == "a" == k) for k in levels
    ],
}
ROW_TERMS = {
    "t * {first}": lambda me, other, levels, past, row: [row["t"] * (k == "a") for k in levels],
    '2 * (site == "north") * {first}': lambda me, other, levels, past, row: [
        2 * (row["site"] == "north" and k == "a") for k in levels
    ],
    "past.count(by={me}, within=site)": lambda me, other, levels, past, row: [
        sum(r[me] == k and r["site"] == row["site"] for r in past) for k in levels
    ],
}
SAME_ROW_TERMS = {
    '3 * ({other} == "a") * {first}': lambda me, other, levels, past, row: [
        3 * (row[other] == "a" == k) for k in levels
    ],
    'isin({other}, ["b"]) * (1 - {first})': lambda me, other, levels, past, row: [
        int(row[other] == "b" and k != "a") for k in levels
    ],
    "past.sum(y, by={me}, within={other})": lambda me, other, levels, past, row: [
        sum(outcomes([r for r in past if r[other] == row[other]], me, k)) for k in levels
    ],
}
TERMS = PAST_TERMS | ROW_TERMS | SAME_ROW_TERMS


@dataclass(frozen=True)
class Variable:
    name: str
    quota: bool
    base: tuple
    terms: tuple

    @property
    def levels(self):
        return LEVELS[: len(self.base)]

    def line(self):
        first = [1] + [0] * (len(self.base) - 1)
        parts = [str(list(self.base))] + [t.format(me=self.name, other=o, first=first) for t, o in self.terms]
        kind = "Quota" if self.quota else "Categorical"
        return f"{self.name} ~ {kind}({list(self.levels)}, weights={' + '.join(parts)})"

    def shares(self, past, row):
        parts = [self.base] + [TERMS[t](self.name, other, self.levels, past, row) for t, other in self.terms]
        weights = [sum(column) for column in zip(*parts, strict=True)]
        return dict(zip(self.levels, (float(w / sum(weights)) for w in weights), strict=True))


def quota_probability(shares, values):
    """By listing every sequence of remainder draws."""
    size = len(values)
    floors = {k: math.floor(round(size * share, 9)) for k, share in shares.items()}
    parts = {k: round(size * share, 12) - floors[k] for k, share in shares.items()}
    spare, total = size - sum(floors.values()), 0.0
    for extra in itertools.product(shares, repeat=spare):
        if Counter(floors) + Counter(extra) == Counter(values):
            total += math.prod(max(parts[k], 0) / spare for k in extra)
    return total / len(set(itertools.permutations(values)))


@dataclass(frozen=True)
class World:
    """A design, with the outcomes and covariates that the null holds fixed."""

    variables: tuple
    batch: int | None
    delay: int
    y: tuple
    site: tuple

    def text(self):
        lines = [f"y ~ Outcome(delay={self.delay})", "site ~ Covariate()"]
        lines += [f"wave ~ Batch(size={self.batch})"] * bool(self.batch)
        # Declared backwards, so that the compiler has to find the order.
        return "\n".join(lines + [variable.line() for variable in reversed(self.variables)])

    @property
    def names(self):
        return [variable.name for variable in self.variables]

    def frame(self, log):
        y = [np.nan if value is None else value for value in self.y]
        return pd.DataFrame({"y": y, "site": self.site, **{name: list(log[name]) for name in self.names}})

    def seen_by(self, t, log):
        visible = t - t % self.batch if self.batch else t
        past = [self.row(i, log) for i in range(visible)]
        return [row | {"y": self.y[i] if i + self.delay < t else None} for i, row in enumerate(past)]

    def row(self, t, log):
        return {"t": t, "site": self.site[t], **{name: log[name][t] for name in log}}

    def probability(self, log):
        n, total = len(self.y), 1.0
        span = self.batch or n
        for variable, t in itertools.product(self.variables, range(n)):
            shares, values = variable.shares(self.seen_by(t, log), self.row(t, log)), log[variable.name]
            if not variable.quota:
                total *= shares[values[t]]
            elif t % span == 0:
                total *= quota_probability(shares, values[t : t + span])
        return total

    def logs(self, names, fixed):
        """Each way to fill in `names` beside `fixed`, with the whole log's probability."""
        choices = [itertools.product(v.levels, repeat=len(self.y)) for v in self.variables if v.name in names]
        for filled in itertools.product(*choices):
            log = fixed | dict(zip([name for name in self.names if name in names], filled, strict=True))
            if (probability := self.probability(log)) > 1e-14:
                yield log, probability

    def conditional_law(self, targets, log, keep=lambda other: True):
        found = {
            tuple(other[name] for name in targets): p for other, p in self.logs(targets, log) if keep(other)
        }
        return {path: p / sum(found.values()) for path, p in found.items()}

    def some_log(self, seed):
        rng, n = np.random.default_rng(seed), len(self.y)
        log = {name: ["a"] * n for name in self.names}
        for t, variable in itertools.product(range(n), self.variables):
            shares, span = variable.shares(self.seen_by(t, log), self.row(t, log)), self.batch or n
            if not variable.quota:
                log[variable.name][t] = str(rng.choice(list(shares), p=list(shares.values())))
            elif t % span == 0:
                ways = list(itertools.product(variable.levels, repeat=min(span, n - t)))
                chances = np.array([quota_probability(shares, way) for way in ways])
                log[variable.name][t : t + span] = ways[rng.choice(len(ways), p=chances / chances.sum())]
        return {name: tuple(values) for name, values in log.items()}


def reads_earlier_x(name, term, other):
    return "past" in term and (("{me}" in term and name == "x") or ("{other}" in term and other == "x"))


@st.composite
def worlds(draw, most_rows=4, most_variables=3, levels=(2, 2, 3)):
    """Chance alone seldom makes another variable read x, so two thirds of the worlds are steered there."""
    steer = draw(st.sampled_from(["reads this row's x", "reads earlier x", None]))
    names = draw(st.permutations(["x", "z", "w"][: draw(st.integers(2 if steer else 1, most_variables))]))
    if steer == "reads this row's x" and names[-1] == "x":
        names = names[::-1]
    batch = draw(st.sampled_from([None, None, 2, 3]))
    variables = []
    for position, name in enumerate(names):
        steered = bool(steer) and position == len(names) - 1 - (names[-1] == "x")
        quota = draw(st.integers(0, 3)) == 3
        if steer == "reads this row's x":
            quota = quota and name != "x" and not steered
        elif steered and not batch:
            quota = False
        options = [(term, other) for term in PAST_TERMS for other in names] if batch or not quota else []
        if not quota:
            options += [(term, name) for term in ROW_TERMS] * len(names)
            options += [(term, other) for term in SAME_ROW_TERMS for other in names[:position]] * 6
        wanted = [option for option in options if reads_earlier_x(name, *option)]
        if steer == "reads this row's x":
            options = [option for option in options if option not in wanted]
            wanted = [(term, other) for term, other in options if term in SAME_ROW_TERMS and other == "x"]
        size = draw(st.sampled_from(levels))
        base = draw(st.tuples(*[st.sampled_from([1, 2, 3, 0])] * size).filter(any))
        terms = draw(st.lists(st.sampled_from(options), max_size=2)) if options else []
        variables.append(
            Variable(name, quota, base, (*terms, *([draw(st.sampled_from(wanted))] if steered else [])))
        )
    n = draw(st.integers(most_rows - 1, most_rows))
    y = (draw(st.integers(0, 2)), *draw(st.tuples(*[st.sampled_from([1, 0, 3, None])] * (n - 1))))
    site = draw(st.tuples(*[st.sampled_from(["north", "south"])] * n))
    return World(tuple(variables), batch, draw(st.sampled_from([0, 0, 1])), y, site)
