"""From the questions, one for each outcome, to the result."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from artstat.errors import ArtError, listing
from artstat.estimation import wording
from artstat.estimation.anytime import refuse_unknown_size
from artstat.estimation.arguments import references_of, refuse_unless_known_before, targets_of
from artstat.estimation.findings import Findings, Row, find
from artstat.estimation.metrics import Metric, metrics_of
from artstat.estimation.options import EstimateOptions
from artstat.estimation.pending import complete_rows
from artstat.estimation.record import record_of
from artstat.estimation.result import Estimates, columns_for
from artstat.estimation.sample import Sample
from artstat.estimation.subgroups import Subgroups, column_names, refuse_unfixed
from artstat.estimation.tables import Tabulator, gaps_between_subgroups
from artstat.estimation.target import Target
from artstat.study.checks import check_denominator, check_groups, check_question
from artstat.study.other_outcomes import refuse_other_outcomes
from artstat.study.question import Question
from artstat.system.cautions import warn
from artstat.system.settings import one_thread


def estimates_of(questions: Sequence[Question], options: EstimateOptions) -> Estimates:
    with one_thread():
        return _Procedure(questions, options).run()


def findings_of(questions: Sequence[Question], options: EstimateOptions) -> list[Findings]:
    """The same estimates without their tables and words, which a simulation has no use for."""
    with one_thread():
        return _Procedure(questions, options).findings()


class _Procedure:
    def __init__(self, questions: Sequence[Question], options: EstimateOptions) -> None:
        self._questions = questions
        self._options = options
        if options.anytime:
            refuse_unknown_size(questions[0].graph)
        if options.weights is not None and not isinstance(options.weights, str):
            raise ArtError(f"weights takes the name of a column; got {options.weights!r:.80}.")
        self._metrics = metrics_of(questions, options.scale, options.per, options.better, options.margin)
        self._by = column_names(options.by, "by")
        self._target_names = [targets_of(question, options.target, self._by) for question in questions]
        for question, names in zip(questions, self._target_names, strict=True):
            refuse_unfixed(question, names, self._by, columns_for(self._metrics))
        self._subgroups = Subgroups.of(questions[0], self._by)

        self._targets: dict[str, Target] = {}
        """Each as it is for the first outcome that has it. The others share its allocation."""
        self._cautions: list[str] = []
        self._notes = list(questions[0].study.cautions)
        self._n_complete = questions[0].log.n_rows

    def run(self) -> Estimates:
        return self._result(self.findings())

    def findings(self) -> list[Findings]:
        """Every outcome is checked before any is estimated."""
        targets = [
            self._targets_for(*asked) for asked in zip(self._questions, self._target_names, strict=True)
        ]
        references = self._references()
        for question, own_targets in zip(self._questions, targets, strict=True):
            for target in own_targets:
                self._check(question, target)
        each = zip(self._questions, self._metrics, targets, strict=True)
        return [self._find(*asked, references) for asked in each]

    def _targets_for(self, question: Question, names: tuple[str, ...]) -> list[Target]:
        options = self._options
        if options.policies is not None and len({*self._targets, *names}) > 1:
            raise ArtError(
                "policies= gives out the levels of one variable, and there are several. Name it in target=. "
                "For a factorial, declare one variable with a level for each combination."
            )
        found = []
        for name in names:
            if name not in self._targets:
                self._targets[name] = Target.of(question, name, options)
                found.append(self._targets[name])
            else:
                found.append(self._targets[name].for_outcome(question, options.are_means))
        return found

    def _references(self) -> dict[str, int] | None:
        if self._options.are_means:
            return None
        compared = {name: [rule.name for rule in target.rules] for name, target in self._targets.items()}
        return references_of(compared, self._options.reference, self._options.policies is not None)

    def _check(self, question: Question, target: Target) -> None:
        """Rows that share a level inside the errors' clusters are allowed for."""
        fixed = {
            "weights": [] if self._options.weights is None else [self._options.weights],
            "policies": [rule.column for rule in target.rules if rule.column is not None],
        }
        for option, names in fixed.items():
            refuse_unless_known_before(question, target.name, option, names)
        fixed["by"] = self._by
        refuse_other_outcomes(question, self._questions, itertools.chain(*fixed.values()))

        clustered = replace(question, study=question.study.with_errors_clustered(target.cluster))
        self._notes += check_question(clustered, target.model)
        # These come last, since a misfit may be why they are unbalanced. They are the same for each outcome.
        if target is self._targets[target.name]:
            for option, names in fixed.items():
                check_groups(clustered, target.name, option, names)

    def _find(
        self, question: Question, metric: Metric, targets: list[Target], references: dict[str, int] | None
    ) -> Findings:
        options = self._options
        model = targets[0].model
        check_denominator(question, metric.per)
        complete = complete_rows(question, model, metric.per)
        self._n_complete = min(self._n_complete, complete.rows)
        sample = Sample.read(targets, self._subgroups, metric, options.weights, complete.rows)
        found = find(
            metric, sample, targets, self._subgroups, references, 1 - options.confidence, options.anytime
        )

        cautions, notes = wording.waiting(complete, model.answered)
        notes += wording.notes_on_outcome(question.log.n_rows, found)
        prefix = f"{metric.outcome}: " if len(self._questions) > 1 else ""
        self._cautions += [prefix + caution for caution in cautions]
        self._notes += [prefix + note for note in notes]
        return found

    def _result(self, findings: list[Findings]) -> Estimates:
        options = self._options
        question = self._questions[0]
        targets = list(self._targets.values())
        rows = [row for found in findings for row in found.rows]
        tabulator = Tabulator(
            self._by, self._subgroups, 1 - options.confidence, options.correction or "holm", options.anytime
        )
        table = tabulator.estimates(rows)
        pvalue = tabulator.joint_pvalue([row for found in findings for row in found.contrasts])
        gaps = [] if options.anytime else gaps_between_subgroups(rows)
        differences_pvalue = self._pvalue_of_gaps(tabulator, rows, gaps)
        compared_means = pd.DataFrame(
            [row.compared_means for row in rows], columns=["mean", "reference_mean"]
        )

        cautions = [*self._cautions, *wording.cautions(table, tabulator.names(rows), self._metrics)]
        for caution in cautions:
            warn(caution)
        notes = [*cautions, *self._notes, *wording.notes(question, targets), *question.log.notes]
        estimand = wording.estimand(question, findings, options, self._n_complete)
        return Estimates(
            quantity="means" if options.are_means else "effects",
            estimand=estimand,
            pvalue=pvalue,
            best=self._best(findings),
            covariance=tabulator.covariance(rows),
            confidence=options.confidence,
            correction=options.correction,
            methods={target.name: target.method for target in targets},
            by=self._by,
            cluster=_clustered_by(targets),
            formula="; ".join(one.formula.text for one in self._questions),
            n_rows=question.log.n_rows,
            fingerprint=question.design.fingerprint,
            notes=list(dict.fromkeys(notes)),
            overruled=list(dict.fromkeys(text for one in self._questions for text in one.overruled)),
            table=table,
            account=[
                estimand,
                *wording.method_sentences(findings, options.anytime, options.correction),
                *wording.metric_sentences(self._metrics, has_gaps=bool(gaps)),
                *wording.joint_sentences(pvalue, differences_pvalue),
            ],
            anytime=options.anytime,
            paired=all(target.variable.paired for target in targets),
            differences=tabulator.differences(gaps) if gaps else None,
            differences_pvalue=differences_pvalue,
            differences_covariance=tabulator.covariance(gaps) if gaps else None,
            outcomes=pd.DataFrame(map(_outcome_row, self._questions, findings)),
            compared_means=None if options.are_means else compared_means,
            weights=options.weights,
            policies=list(options.policies or []),
            interval_record=record_of([row.answer for row in rows]),
        )

    def _pvalue_of_gaps(self, tabulator: Tabulator, rows: list[Row], gaps: list[Row]) -> float | None:
        """A ratio of 0 or infinity has no gap to the others, and to leave it out would hide the largest."""
        if not gaps:
            return None
        named_rows = zip(tabulator.names(rows), rows, strict=True)
        extreme = [name for name, row in named_rows if row.answer.shown.is_extreme]
        if not extreme:
            return tabulator.joint_pvalue(gaps)
        self._cautions.append(
            f"There is no joint test that the subgroups are alike, since the ratio for {listing(extreme)} "
            'is 0 or infinite. Join small subgroups, or use scale="difference", which for survival '
            "needs rmst()."
        )
        return math.nan

    def _best(self, findings: list[Findings]) -> list[Any] | dict[Any, list[Any]]:
        """Keyed by as much as tells the lists apart."""
        best = {}
        for found in findings:
            for (target, subgroup), levels in found.best.items():
                key = self._subgroups.values[subgroup]
                if len(self._targets) > 1:
                    key = (target, *key)
                if len(findings) > 1:
                    key = (found.metric.outcome, *key)
                best[key[0] if len(key) == 1 else key] = levels
        return best.get((), best)


def _outcome_row(question: Question, found: Findings) -> dict[str, Any]:
    metric = found.metric
    return {
        "outcome": metric.outcome,
        "formula": question.formula.text,
        "scale": metric.scale.name,
        "per": metric.per,
        "better": metric.better,
        "margin": math.nan if metric.margin is None else metric.margin,
        "no_effect": metric.scale.no_effect,
        "limit": metric.limit,
        "is_rate": found.sample.is_rate and not metric.is_survival,
        "rows": int(found.sample.used.sum()),
    }


def _clustered_by(targets: list[Target]) -> str | None:
    own = {target.name: " and ".join(target.clustered_by) for target in targets}
    if len(set(own.values())) == 1:
        return own[targets[0].name] or None
    return ", ".join(f"{columns} for {name}" for name, columns in own.items() if columns)
