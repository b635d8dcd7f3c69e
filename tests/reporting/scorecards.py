"""A scorecard as data, without the time that a page's plots take; and logs whose means are known exactly."""

import numpy as np
import pandas as pd

import artstat as art
from artstat.reporting.analysis import analyse
from artstat.reporting.options import ReportOptions
from artstat.reporting.scorecard.card import Scorecard
from artstat.reporting.source import LogSource
from tests.reporting.pages import QUICK


def analysed(formula, data, design, **options):
    return analyse(formula, LogSource.of(data, design), ReportOptions(**QUICK | options))


def scorecard(*study, **options):
    return Scorecard.of(analysed(*study, **options))


def rows_of(card, table=0):
    return [row for group in card.tables[table].groups for row in group.rows]


def verdicts(card, table=0):
    return [(row.verdict, row.qualifier) for row in rows_of(card, table)]


def arms_with(rows_each=200, **means):
    """The log and design of arms A, B and so on. Each outcome is its arm's mean, give or take exactly 1.

    So a difference has a standard error of 0.1 at the usual size.
    """
    n_arms = len(next(iter(means.values())))
    levels = [chr(ord("A") + arm) for arm in range(n_arms)]
    log = pd.DataFrame({"arm": np.repeat(levels, rows_each)})
    for outcome, by_arm in means.items():
        log[outcome] = np.repeat(by_arm, rows_each) + np.resize([1.0, -1.0], len(log))
    shuffled = log.sample(frac=1, random_state=0).reset_index(drop=True)
    return shuffled, art.parse(f"arm ~ Categorical({levels!r})")


def two_by_two(events, rows, other_events, other_rows):
    """The first two are the drug's, and the others the placebo's."""
    counts = [events, rows - events, other_events, other_rows - other_events]
    log = pd.DataFrame(
        {
            "arm": np.repeat(["drug", "drug", "placebo", "placebo"], counts),
            "ill": np.repeat([1, 0, 1, 0], counts),
        }
    )
    shuffled = log.sample(frac=1, random_state=0).reset_index(drop=True)
    return "ill ~ arm", shuffled, art.parse('arm ~ Categorical(["placebo", "drug"])')
