"""`effects` and `means`."""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.design import Design, graph_of
from artstat.compiler.values import level_key, level_position
from artstat.errors import ArtError, fraction, listing
from artstat.inference.effects.anytime import Anytime, refuse_unknown_size
from artstat.inference.effects.estimate import UNKNOWN, Estimate, Levels
from artstat.inference.effects.martingale import Martingale, Units
from artstat.inference.effects.question import (
    clusters_of,
    column_names,
    is_uniform,
    model_of,
    share_classes,
    subgroups,
    targets_of,
    uneven_mixes,
)
from artstat.inference.effects.regression import PairByPair, Regression
from artstat.inference.effects.result import Estimates
from artstat.inference.families import adjusted, checked_correction
from artstat.inference.job import one_thread
from artstat.inference.question import Study
from artstat.inference.spending import size_notes
from artstat.language.source import warn
from artstat.statistics.model import Model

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

    Args:
        formula: A patsy formula, such as "y ~ arm + age". Estimates are adjusted for its other terms.
        data: A data frame, a dict of columns or a path. It is never modified.
        design: The design that assigned the rows. Its weights may be `Logged`.
        target: A variable, or a list. By default, every assigned variable in the formula that has levels.
        reference: The level to compare with, or a dict by target. By default, the first that is declared.
        by: The column, or columns, within whose groups to estimate.
        cluster: The column that errors are clustered by. By default, the design's own clusters, if any.
        correction: For the table's p-values: "holm", "bh", "by" or "none".
        anytime: Give wider intervals, and larger p-values, that hold at every look at once. You may then
            look as often as you like, and stop for any reason.
        order_by: The column, or columns, that give the order of assignment. By default, the rows' order.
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
    the effects to be the same in all rows. The arguments are those of `effects`.
    """
    return _Asked.read(formula, data, design, target, by, cluster, confidence, order_by).answer(None, None)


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
        return cls(study, targets_of(study, target), column_names(by, "by"), cluster, confidence, anytime)

    def answer(self, references: dict[str, int] | None, correction: str | None) -> Estimates:
        study, rows, best, notes = self.study, list[dict[str, Any]](), {}, list(self.study.cautions)
        cautions, methods = list[str](), dict[str, str]()
        groups = list(subgroups(study, self.targets, self.by))
        for target in self.targets:
            model, clusters = (
                model_of(study, target, references is None),
                clusters_of(study, self.cluster, target),
            )
            levels, classes = study.log.blueprint.variables[target].levels, share_classes(study, target)
            uniform = classes is not None or is_uniform(study.graph, target)
            # A regression's errors vanish until a rare outcome occurs, and some look would see that.
            uniform &= model.parts > 1 or not self.anytime
            methods[target] = "regression" if uniform else "martingale"
            with one_thread():
                units = None if uniform else Units(study.graph, study.log, model, clusters, self.anytime)
                for values, chosen in groups:
                    fit, counts = self._fit(model, units, chosen, clusters, classes)
                    pairs = Anytime(fit, study.design.n, len(levels)) if self.anytime else fit
                    key = (*[target] * (len(self.targets) > 1), *values)
                    best[key[0] if len(key) == 1 else key] = self._contenders(pairs, levels)
                    labels = dict(zip(self.by, values, strict=True)) | {"target": target}
                    found = self._rows(fit, pairs, levels, counts, references and references[target])
                    rows += (labels | row for row in found)
            notes += study.warnings(model)
            if model.missing_outcomes:
                notes.append(
                    f"{model.missing_outcomes:,} of the rows have no outcome, and are left out. The "
                    "estimates hold only if the assignment doesn't affect which those are."
                )
            if (units or (classes is not None and classes.any())) and references is None:
                cautions += uneven_mixes(study, target, self.by)
            if units and not model.is_plain:
                cause = f"The probabilities of {target!r} differ among rows"
                cause = f"The intervals for {target!r} hold at any time" if self.anytime else cause
                notes.append(
                    f"{cause}, so its interactions are left out. For effects within groups, use by=."
                )
            notes += size_notes(study.log) * bool(units and units.spending)
        table = pd.DataFrame(rows)
        if correction is not None:
            table.insert(
                len(table.columns) - 2, "adjusted_pvalue", adjusted(table["pvalue"].to_numpy(), correction)
            )
        cautions += self._cautions(table, table.pop("carrying"))
        for caution in cautions:
            warn(caution)
        return Estimates(
            quantity="means" if references is None else "effects",
            best=best.get((), best),
            confidence=self.confidence,
            correction=correction,
            methods=methods,
            by=self.by,
            cluster=self._clustered_by(),
            formula=study.formula.text,
            n_rows=study.log.n_rows,
            fingerprint=study.design.fingerprint,
            notes=list(dict.fromkeys([*cautions, *notes, *study.log.notes])),
            table=table,
            anytime=self.anytime,
        )

    def _clustered_by(self) -> str | None:
        own = {name: self.study.log.blueprint.variables[name].cluster for name in self.targets}
        if self.cluster or not any(own.values()):
            return self.cluster
        if len(set(own.values())) == 1:
            return " and ".join(own[self.targets[0]])
        return ", ".join(f"{' and '.join(columns)} for {name}" for name, columns in own.items() if columns)

    def _fit(
        self,
        model: Model,
        units: Units | None,
        chosen: np.ndarray,
        clusters: np.ndarray | None,
        classes: np.ndarray | None,
    ) -> tuple[Levels, np.ndarray]:
        """For one subgroup, with each level's count of rows."""
        variable = self.study.log.blueprint.variables[model.targets[0]]
        codes = self.study.log.assigned(variable.name)
        shown = np.concatenate(variable.split(codes))[np.tile(chosen, model.parts) & model.used]
        counts = np.bincount(shown, minlength=len(variable.levels))
        if not counts.any():
            return _Nothing(), counts
        if units:
            return Martingale(units, chosen), counts
        fit = functools.partial(Regression, model, codes, clusters=clusters, classes=classes)
        if classes is not None and classes.any() and len(counts) > 2:
            return PairByPair(fit, codes, chosen & model.used), counts
        return fit(chosen), counts

    def _rows(
        self,
        fit: Levels,
        pairs: Levels | Anytime,
        levels: tuple[Any, ...],
        counts: np.ndarray,
        reference: Any,
    ) -> Iterator[dict[str, Any]]:
        for code, level in enumerate(levels):
            if reference is None:
                found, names, test = fit.mean(code, self.confidence), {}, {}
            elif code != reference:
                found, names = (
                    pairs.effect(code, reference, self.confidence),
                    {"reference": levels[reference]},
                )
                test = {
                    "pvalue": min(
                        2 * pairs.upper_tail(code, reference), 2 * pairs.upper_tail(reference, code), 1.0
                    )
                }
            else:
                continue
            interval = {"estimate": found.value + 0.0, "low": found.low, "high": found.high}
            yield {
                "level": level,
                **names,
                **interval,
                **test,
                "rows": int(counts[code]),
                "carrying": found.carrying,
            }

    def _contenders(self, fit: Levels | Anytime, levels: tuple[Any, ...]) -> list[Any]:
        """The best level stays in unless one of the others seems to beat it, by Bonferroni's bound."""
        codes, limit = range(len(levels)), (1 - self.confidence) / (len(levels) - 1)
        return [levels[a] for a in codes if all(fit.upper_tail(b, a) > limit for b in codes if b != a)]

    def _cautions(self, table: pd.DataFrame, carrying: pd.Series) -> Iterator[str]:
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
                f"A few {'rows or clusters' if self._clustered_by() else 'rows'} carry the estimate for "
                f"{listing(names[thin])} (as few as {math.ceil(carrying[thin].min())}), so a large-sample "
                "interval may cover too seldom. For an exact test, use pairwise_tests with "
                'method="stagewise".'
            )


class _Nothing:
    """A subgroup with no outcomes."""

    def effect(self, level: int, reference: int, confidence: float) -> Estimate:
        return UNKNOWN

    def mean(self, level: int, confidence: float) -> Estimate:
        return UNKNOWN

    def upper_tail(self, level: int, reference: int) -> float:
        return 0.5

    def information(self, level: int, reference: int) -> float:
        return 0.0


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
