"""`effects` and `means`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.design import Design, graph_of
from artstat.compiler.values import level_key, level_position
from artstat.errors import ArtError, fraction, listing
from artstat.inference.effects.anytime import Anytime, refuse_unknown_size
from artstat.inference.effects.differences import InSubgroup, difference
from artstat.inference.effects.estimate import Estimate, Levels
from artstat.inference.effects.fitting import Estimator, averaging_notes
from artstat.inference.effects.question import column_names, subgroups, targets_of
from artstat.inference.effects.result import Estimates
from artstat.inference.families import adjusted, checked_correction
from artstat.inference.question import Study
from artstat.system.cautions import warn
from artstat.system.settings import one_thread

_BY_TASK = "The errors take each task to be a respondent of its own. If they aren't, name theirs in cluster=."
_FEWEST_CARRYING = 10


def effects(
    formula: str,
    data: Any,
    design: Design,
    *,
    target: Any = None,
    reference: Any = None,
    by: str | Sequence[str] | None = None,
    cluster: str | None = None,
    confidence: float = 0.95,
    correction: str = "holm",
    anytime: bool = False,
    order_by: str | Sequence[str] | None = None,
) -> Estimates:
    """Each level's effect on the mean outcome against a reference, with a large-sample interval.

    The outcome may be binary, a count or continuous, and may drift. If effects differ among rows, the
    estimate is of their weighted average. Where all rows share their probabilities it is the regression's.
    For paired profiles it is the average marginal component effect (AMCE), of a choice or a rating.

    Parameters
    ----------
    formula
        A patsy formula, such as "y ~ arm + age". Estimates are adjusted for its other terms.
    data, order_by
        As in `randomization_test`.
    design
        The design that assigned the rows. Its weights may be `Logged`.
    target
        A variable, or a list. By default, every assigned variable in the formula that has levels.
    reference
        The level to compare with, or a dict by target. By default, the first that is declared.
    by
        The column, or columns, within whose groups to estimate.
    cluster
        The column that errors are clustered by. By default, the design's own clusters, or a conjoint's
        respondents.
    confidence
        That of each interval by itself. Intervals are not adjusted for their number.
    correction
        For the table's p-values: "holm", "bh", "by" or "none".
    anytime
        Give wider intervals, and larger p-values, that hold at every look at once. You may then look as often
        as you like, and stop for any reason.

    Returns
    -------
    Estimates
        `.tidy()` has each level's `estimate`, `low`, `high`, `pvalue` and `adjusted_pvalue`. `.best` is as in
        `means`. With `by`, unless `anytime`, `.differences` compares each group with the first.

    Examples
    --------
    >>> survey = art.example_data("simulated_qualtrics")
    >>> tasks = art.read_qualtrics(survey, choices=["Q1", "Q2", "Q3", "Q4"])
    >>> found = art.effects("selected ~ Party", tasks, art.conjoint_design(tasks, outcome="selected"))
    >>> found.tidy()[["level", "reference", "estimate", "low", "high"]].round(2)
       level reference  estimate   low  high
    0   Left    Centre     -0.04 -0.10  0.03
    1  Right    Centre     -0.12 -0.19 -0.05
    """
    correction = checked_correction(correction)
    if not isinstance(anytime, bool | np.bool_):
        raise ArtError(f"anytime must be true or false; got {anytime!r:.80}.")
    asked = _Asked.read(formula, data, design, target, by, cluster, confidence, order_by, bool(anytime))
    return asked.answer(_references(asked, reference), correction)


def means(
    formula: str,
    data: Any,
    design: Design,
    *,
    target: Any = None,
    by: str | Sequence[str] | None = None,
    cluster: str | None = None,
    confidence: float = 0.95,
    order_by: str | Sequence[str] | None = None,
) -> Estimates:
    """The mean outcome if every row had got each level, with a large-sample interval.

    All levels' means refer to the same rows, so drift favours none. Under a design that adapts, that takes
    the effects to be the same in all rows. For paired profiles they are the marginal means.

    Parameters
    ----------
    formula, data, design, target, by, cluster, confidence, order_by
        As in `effects`.

    Returns
    -------
    Estimates
        `.tidy()` has each level's `estimate`, `low` and `high`. `.best` lists the levels that can't be ruled
        out as having the highest mean; with subgroups or several targets, it is a dict of such lists. With
        `by`, `.differences` compares each group with the first.

    Examples
    --------
    >>> survey = art.example_data("simulated_qualtrics")
    >>> tasks = art.read_qualtrics(survey, choices=["Q1", "Q2", "Q3", "Q4"])
    >>> found = art.means("selected ~ Party", tasks, art.conjoint_design(tasks, outcome="selected"))
    >>> found.tidy()[["level", "estimate", "low", "high"]].round(2)
        level  estimate   low  high
    0  Centre      0.55  0.51  0.59
    1    Left      0.52  0.48  0.55
    2   Right      0.43  0.40  0.47
    >>> found.best
    ['Centre', 'Left']
    """
    return _Asked.read(formula, data, design, target, by, cluster, confidence, order_by).answer(None, None)


@dataclass(frozen=True)
class _Findings:
    rows: list[dict[str, Any]] = field(default_factory=list)
    gaps: list[dict[str, Any]] = field(default_factory=list)
    """Between subgroups."""
    best: dict[Any, list[Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class _Asked:
    study: Study
    targets: tuple[str, ...]
    by: list[str]
    cluster: str | None
    confidence: float
    anytime: bool

    @classmethod
    def read(
        cls,
        formula: str,
        data: Any,
        design: Design,
        target: Any,
        by: Any,
        cluster: Any,
        confidence: float,
        order_by: Any,
        anytime: bool = False,
    ) -> "_Asked":
        confidence = fraction(confidence, "confidence")
        if anytime:
            refuse_unknown_size(graph_of(design))
        study = Study.read(formula, data, design, order_by, allows_peeking=anytime)
        by = column_names(by, "by")
        return cls(study, targets_of(study, target, by), by, cluster, confidence, anytime)

    def answer(self, references: dict[str, int] | None, correction: str | None) -> Estimates:
        study, found = self.study, _Findings()
        groups, estimators = list(subgroups(study, self.targets, self.by)), []
        with one_thread():
            for target in self.targets:
                estimator = Estimator.of(study, target, self.cluster, references is None, self.anytime)
                self._add(found, estimator, groups, references[target] if references else None)
                estimators.append(estimator)
        cautions = [caution for one in estimators for caution in one.cautions(self.by)]
        notes = [*study.cautions, *(note for one in estimators for note in one.notes())]
        is_paired = all(one.model.parts > 1 for one in estimators)
        notes += [
            *averaging_notes(estimators),
            *[_BY_TASK] * (is_paired and not all(one.clustered_by for one in estimators)),
        ]
        table, differences = pd.DataFrame(found.rows), pd.DataFrame(found.gaps) if found.gaps else None
        if correction is not None:
            table.insert(
                len(table.columns) - 2, "adjusted_pvalue", adjusted(table["pvalue"].to_numpy(), correction)
            )
        if differences is not None:
            differences["adjusted_pvalue"] = adjusted(differences["pvalue"].to_numpy(), correction or "holm")
        cluster = _clustered_by(estimators)
        cautions += self._cautions(table, table.pop("carrying"), bool(cluster))
        for caution in cautions:
            warn(caution)
        return Estimates(
            quantity="means" if references is None else "effects",
            best=found.best.get((), found.best),
            confidence=self.confidence,
            correction=correction,
            methods={one.target: one.method for one in estimators},
            by=self.by,
            cluster=cluster,
            formula=study.formula.text,
            n_rows=study.log.n_rows,
            fingerprint=study.design.fingerprint,
            notes=list(dict.fromkeys([*cautions, *notes, *study.log.notes])),
            table=table,
            anytime=self.anytime,
            paired=is_paired,
            differences=differences,
        )

    def _add(
        self,
        found: _Findings,
        estimator: Estimator,
        groups: list[tuple[tuple[Any, ...], np.ndarray]],
        reference: int | None,
    ) -> None:
        """One target's levels, in each subgroup."""
        target, firsts = estimator.target, dict[int, InSubgroup]()
        levels = self.study.log.blueprint.variables[target].levels
        against = {} if reference is None else {"reference": levels[reference]}
        versus = {"versus": ", ".join(map(str, groups[0][0]))}
        for values, chosen in groups:
            (fit, counts), clusters = estimator.fit(chosen), estimator.clusters_in(chosen)
            pairs = Anytime(fit, self.study.design.n, len(levels)) if self.anytime else fit
            key = (*[target] * (len(self.targets) > 1), *values)
            found.best[key[0] if len(key) == 1 else key] = self._contenders(pairs, levels)
            labels = dict(zip(self.by, values, strict=True)) | {"target": target}
            for code in (code for code in range(len(levels)) if code != reference):
                names = labels | {"level": levels[code]} | against
                estimate, row = self._row(fit, pairs, code, reference)
                found.rows.append(names | row | {"rows": int(counts[code]), "carrying": estimate.carrying})
                if len(groups) == 1 or self.anytime:
                    continue
                own = InSubgroup(estimate, fit.terms(code, reference), clusters)
                if (first := firsts.setdefault(code, own)) is not own:
                    found.gaps.append(names | versus | difference(own, first, self.confidence))

    def _row(
        self, fit: Levels, pairs: Levels | Anytime, level: int, reference: int | None
    ) -> tuple[Estimate, dict[str, float]]:
        if reference is None:
            found, test = fit.mean(level, self.confidence), {}
        else:
            tails = pairs.upper_tail(level, reference), pairs.upper_tail(reference, level)
            found, test = (
                pairs.effect(level, reference, self.confidence),
                {"pvalue": min(2 * min(tails), 1.0)},
            )
        return found, {"estimate": found.value + 0.0, "low": found.low, "high": found.high} | test

    def _contenders(self, fit: Levels | Anytime, levels: tuple[Any, ...]) -> list[Any]:
        """The best level stays in unless one of the others seems to beat it, by Bonferroni's bound."""
        codes, limit = range(len(levels)), (1 - self.confidence) / (len(levels) - 1)
        return [levels[a] for a in codes if all(fit.upper_tail(b, a) > limit for b in codes if b != a)]

    def _cautions(self, table: pd.DataFrame, carrying: pd.Series, is_clustered: bool) -> Iterator[str]:
        parts = table[[*self.by, *["target"] * (len(self.targets) > 1), "level"]].astype(str)
        names, unknown = (
            np.array([", ".join(row) for row in parts.to_numpy()], dtype=object),
            table["estimate"].isna(),
        )
        if unknown.any():
            yield (
                f"There is no estimate for {listing(names[unknown])}: too few rows could have had either it "
                "or the level that it is compared with."
            )
        if (unbounded := np.isinf(table["high"] - table["low"]) & ~unknown).any():
            few = "rows" + ", or too few whose outcomes differ" * self.anytime
            yield f"The interval for {listing(names[unbounded])} is unbounded: it rests on too few {few}."
        if (thin := (carrying < _FEWEST_CARRYING) & ~unknown & ~unbounded).any():
            yield (
                f"A few {'rows or clusters' if is_clustered else 'rows'} carry the estimate for "
                f"{listing(names[thin])} (as few as {math.ceil(carrying[thin].min())}), so a large-sample "
                "interval may cover too seldom. For an exact test, use pairwise_tests with "
                'method="stagewise".'
            )


def _clustered_by(estimators: list[Estimator]) -> str | None:
    own = {one.target: " and ".join(one.clustered_by) for one in estimators}
    if len(set(own.values())) == 1:
        return own[estimators[0].target] or None
    return ", ".join(f"{columns} for {name}" for name, columns in own.items() if columns)


def _references(asked: _Asked, given: Any) -> dict[str, int]:
    """One level serves every target that has it."""
    variables = {name: asked.study.log.blueprint.variables[name] for name in asked.targets}
    if given is not None and not isinstance(given, Mapping):
        owners = [name for name, v in variables.items() if level_key(given) in map(level_key, v.levels)]
        given = dict.fromkeys(owners or asked.targets[:1], given)
    for name in set(given or ()).difference(variables):
        raise ArtError(f"reference names {name!r}, but the targets are {listing(variables)}.")
    return {
        name: level_position(given[name], v.levels, name) if name in (given or ()) else 0
        for name, v in variables.items()
    }
