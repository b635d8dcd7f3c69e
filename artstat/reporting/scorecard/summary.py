"""What a scorecard comes to, in a few sentences. The first outcome is taken to be the main one."""

from __future__ import annotations

import collections
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from artstat.errors import joined
from artstat.estimation.result import Estimates
from artstat.reporting.scorecard.contrasts import Contest, Doubt, Guardrail, LevelContrast
from artstat.reporting.wording import few_of, level_in_words, percent

# The summary must fit on the first screen. The table below it has every row.
_MOST_DESCRIBED = 4
"""Of the other outcomes, or of the subgroups, that each get a sentence."""
_MOST_QUOTED = 3


@dataclass(frozen=True)
class Summariser:
    contests: list[Contest]
    effects: Estimates
    test_name: str
    """What the report's test is called."""
    unestimated: Sequence[str]
    """The outcomes that have no estimates."""

    def sentences(self) -> list[str]:
        """The first is the headline."""
        main = self.contests[0].measure
        of_main = [contest for contest in self.contests if contest.measure is main]
        # A conjoint's levels may be compared on different profiles, so it has no best of several.
        has_best = not self.effects.paired or len(self.effects.table) == 1
        if len(of_main) == 1 and has_best:
            return [*self._standing(of_main[0]), *self._other_outcomes()]

        sentences = [_tally(self._contrasts(), "comparisons")]
        if len(of_main) > _MOST_DESCRIBED or not has_best:
            return [*sentences, *self._clearest()]
        for contest in of_main:
            sentences.append(f"{self._whose(contest)}: {' '.join(self._standing(contest))}")
        return sentences

    def _contrasts(self) -> list[LevelContrast]:
        return [contrast for contest in self.contests for contrast in contest.contrasts]

    def _whose(self, contest: Contest) -> str:
        """What tells a contest from the others on its outcome."""
        parts = []
        if len(self.effects.methods) > 1:
            parts.append(contest.target)
        if contest.subgroup:
            parts.append(
                f"where {contest.subgroup_in_words}" if parts else f"Where {contest.subgroup_in_words}"
            )
        return ", ".join(parts)

    def _standing(self, contest: Contest) -> Iterator[str]:
        """Who wins, or who still may. With a margin and no winner, the margin comes first."""
        has_margin = contest.measure.limit is not None
        if contest.has_winner:
            yield from self._winner(contest)
            if has_margin:
                yield _margins(contest)
            return
        if has_margin:
            yield _margins(contest)
        yield from _no_winner(contest)
        if len(contest.contrasts) == 1 and not contest.contrasts[0].is_unknown:
            yield f"{self._quoted(contest.contrasts[0])}."
        elif any(contrast.side for contrast in contest.contrasts):
            yield _differences(contest)

    def _winner(self, contest: Contest) -> Iterator[str]:
        (winner,) = contest.best
        contrasts = contest.contrasts_of(winner)
        doubts = {doubt for contrast in contrasts for doubt in contrast.doubts}
        name = level_in_words(winner)
        if winner == contest.reference:
            name += ", the reference,"
        claim = f"{name} {_is_best(contest, is_hedged=bool(doubts))}"

        others = [other for other in self.contests if other is not contest and other.is_same_choice(contest)]
        judged = [other for other in others if not other.measure.is_neutral]
        objections = _costs(judged, winner)
        objections += self._objections(doubts)
        if self.unestimated:
            objections.append(f"this leaves out {few_of(self.unestimated)}, for want of estimates")
        if objections:
            claim += f", but {', and '.join(objections)}"
        changes = _costs([other for other in others if other.measure.is_neutral], winner)
        if changes:
            claim += f"{';' if objections else ','} and {joined(changes)}"
        yield f"{claim}."

        closest = max(contrasts, key=lambda contrast: contest.measure.good_side * contrast.estimate)
        lead_in = "The closest is " if len(contrasts) > 1 else ""
        yield f"{lead_in}{self._quoted(closest)}."

    def _objections(self, doubts: Collection[Doubt]) -> list[str]:
        """A clause for each doubt that the headline doesn't give."""
        clauses = {
            Doubt.UNCONFIRMED: f"{self.test_name} doesn't confirm a difference",
            Doubt.FEW_ROWS: "that rests on few rows",
        }
        return [clause for doubt, clause in clauses.items() if doubt in doubts]

    def _quoted(self, contrast: LevelContrast) -> str:
        effect, interval = contrast.texts
        measure = contrast.measure
        article = "an" if measure.scale == "odds_ratio" else "a"
        return (
            f"{level_in_words(contrast.level)} against {level_in_words(contrast.reference)}: {article} "
            f"{measure.effect_name} of {effect} ({_interval_name(self.effects)} {interval})"
        )

    def _other_outcomes(self) -> Iterator[str]:
        others = self.contests[1:]
        if len(others) > _MOST_DESCRIBED:
            contrasts = [contrast for contest in others for contrast in contest.contrasts]
            yield _tally(contrasts, "other comparisons")
            return
        for contest in others:
            sentence = _differences(contest) if contest.measure.limit is None else _margins(contest)
            yield f"{contest.target}: {sentence}" if len(self.effects.methods) > 1 else sentence

    def _clearest(self) -> Iterator[str]:
        clear = [(one, contest) for contest in self.contests for one in contest.contrasts if one.side]
        clear.sort(key=lambda pair: pair[0].pvalue)
        for contrast, contest in clear[:_MOST_QUOTED]:
            labels = [self._whose(contest)]
            if len(self.effects.outcomes) > 1:
                labels.append(f"on {contest.measure.name}" if labels[0] else f"On {contest.measure.name}")
            sentence = ", ".join([*filter(None, labels), self._quoted(contrast)])
            objections = self._objections(contrast.doubts)
            if objections:
                sentence += f", but {joined(objections)}"
            yield f"{sentence}."


def _interval_name(effects: Estimates) -> str:
    words = [percent(effects.confidence)]
    if len(effects.table) > 1:
        words.append("simultaneous")
    if effects.anytime:
        words.append("anytime")
    return " ".join([*words, "interval"])


def _is_best(contest: Contest, is_hedged: bool) -> str:
    measure = contest.measure
    if measure.better is None:
        return f"{'seems to have' if is_hedged else 'has'} the highest {_mean_name(contest)}"
    return f"{'looks' if is_hedged else 'is'} best on {measure.name}"


def _mean_name(contest: Contest) -> str:
    measure = contest.measure
    if measure.per is not None:
        return measure.name
    return f"rate of {measure.name}" if measure.is_rate else f"mean of {measure.name}"


def _no_winner(contest: Contest) -> Iterator[str]:
    measure = contest.measure
    running = contest.in_the_running
    if all(contrast.is_unknown for contrast in contest.contrasts):
        yield f"There are too few data to compare the levels on {measure.name}."
        return
    if measure.better is None:
        yield f"None clearly has the highest {_mean_name(contest)}."
    else:
        yield f"There is no clear winner on {measure.name}."
    is_tentative = any(contrast.doubts for contrast in contest.contrasts if contrast.side)
    if len(running) == 1:
        yield f"{level_in_words(running[0])} leads, but not clearly once every comparison is allowed for."
    elif running and is_tentative:
        yield f"{_few_levels(running)} seem the likeliest, but it isn't safe to rule out the others."
    elif running:
        yield f"{_few_levels(running)} are still in the running."


def _costs(contests: Sequence[Contest], winner: Any) -> list[str]:
    """Clauses on what choosing the winner does to these other outcomes, if that may be unwelcome."""
    outcomes_by_cost = collections.defaultdict(list)
    for contest in contests:
        if winner == contest.reference:
            cost = _cost_of_reference(contest)
        else:
            cost = _cost_of_level(contest.contrasts_of(winner)[0])
        if cost:
            outcomes_by_cost[cost].append(contest.measure.name)
    return [f"{cost} on {few_of(outcomes)}" for cost, outcomes in outcomes_by_cost.items()]


def _cost_of_level(contrast: LevelContrast) -> str | None:
    """A clause up to the outcome's name. Where no direction was given, any clear change may be a harm."""
    if contrast.guardrail is Guardrail.UNDECIDED:
        return "it may be beyond the margin"
    if contrast.guardrail is Guardrail.BEYOND:
        return "it looks beyond the margin" if contrast.doubts else "it is beyond the margin"
    if contrast.is_guardrail_in_doubt and not contrast.is_behind:
        return "it only looks within the margin"
    if contrast.is_unknown:
        return "there are too few data"
    if not (contrast.is_behind or (contrast.side and contrast.measure.is_neutral)):
        return None
    verb = "looks" if contrast.doubts else "is"
    cost = f"it {verb} {contrast.measure.side_in_words(contrast.side)}"
    if contrast.guardrail is Guardrail.WITHIN and not contrast.is_guardrail_in_doubt:
        cost += " (within the margin)"
    return cost


def _cost_of_reference(contest: Contest) -> str | None:
    """The same for the reference, which costs whatever another level would gain."""
    if contest.measure.is_neutral:
        rivals = [contrast for contrast in contest.contrasts if contrast.side]
        predicate = "different"
    else:
        rivals = [contrast for contrast in contest.contrasts if contrast.is_ahead]
        predicate = contest.measure.side_in_words(contest.measure.good_side)
    if not rivals:
        return None
    return _clause(rivals, predicate, is_hedged=any(contrast.doubts for contrast in rivals))


def _by_verdict(contrasts: Sequence[LevelContrast]) -> dict[tuple[str, bool], list[LevelContrast]]:
    """Those that show a difference, by its word and whether it is in doubt."""
    groups = collections.defaultdict(list)
    for contrast in contrasts:
        if contrast.side:
            groups[contrast.measure.side_in_words(contrast.side), bool(contrast.doubts)].append(contrast)
    return dict(sorted(groups.items()))


def _differences(contest: Contest) -> str:
    """Who clearly differs from the reference, and who can't be compared with it."""
    measure = contest.measure
    reference = level_in_words(contest.reference)
    unknown = [contrast.level for contrast in contest.contrasts if contrast.is_unknown]
    if len(unknown) == len(contest.contrasts):
        return f"On {measure.name}, there are too few data to compare with {reference}."
    groups = _by_verdict(contest.contrasts)
    if groups:
        clauses = [_clause(contrasts, word, is_hedged) for (word, is_hedged), contrasts in groups.items()]
        finding = f"{joined(clauses)} than {reference}"
    else:
        finding = f"there is no clear difference from {reference}"
    if unknown:
        finding += f"; there are too few data for {_few_levels(unknown)}"
    return f"On {measure.name}, {finding}."


def _margins(contest: Contest) -> str:
    clauses = []
    for guardrail in Guardrail:
        for is_hedged in (False, True):
            contrasts = [
                contrast
                for contrast in contest.contrasts
                if contrast.guardrail is guardrail and contrast.is_guardrail_in_doubt == is_hedged
            ]
            if not contrasts:
                continue
            if guardrail is Guardrail.UNDECIDED:
                clauses.append(f"{_few_levels(one.level for one in contrasts)} {guardrail.value}")
            else:
                clauses.append(_clause(contrasts, guardrail.value, is_hedged))
    return f"On {contest.measure.name}, {'; '.join(clauses)}."


def _clause(contrasts: Sequence[LevelContrast], predicate: str, is_hedged: bool) -> str:
    """As in "B and C look better"."""
    levels = _few_levels(contrast.level for contrast in contrasts)
    return f"{levels} {_verb(len(contrasts), is_hedged)} {predicate}"


def _verb(count: int, is_hedged: bool) -> str:
    if is_hedged:
        return "looks" if count == 1 else "look"
    return "is" if count == 1 else "are"


def _few_levels(levels: Iterable[Any]) -> str:
    return few_of([level_in_words(level) for level in levels])


def _tally(contrasts: Sequence[LevelContrast], what: str) -> str:
    """How many rows have each verdict, apart from those that call for nothing."""
    clauses = []
    for (word, is_hedged), group in _by_verdict(contrasts).items():
        clauses.append(f"{len(group):,} {_verb(len(group), is_hedged)} {word}")
    total = f"{len(contrasts):,} {what} with the reference"
    sentence = f"Of {total}, {joined(clauses)}" if clauses else f"None of {total} shows a clear difference"
    outcomes = {contrast.measure.name for contrast in contrasts}
    sentence += f" on {outcomes.pop()}." if len(outcomes) == 1 else "."
    unsafe = sum(contrast.guardrail in (Guardrail.UNDECIDED, Guardrail.BEYOND) for contrast in contrasts)
    if unsafe:
        sentence += f" For {unsafe:,} of them, the effect is or may be beyond the margin."
    return sentence
