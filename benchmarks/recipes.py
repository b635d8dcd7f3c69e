"""The guide's policy objects, read from its page, so that what is tested is what it prints."""

import ast
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import artstat as art

GUIDE = Path(__file__).parents[1] / "docs" / "guides" / "existing.md"
PAGES = ["old", "short", "video"]
CURRENT = {"Bandit": [], "softmax": [], "LinearBandit": ["mobile"], "Explorer": ["mobile"]}
"""Each recipe's name in the guide, and the columns that it reads."""


def _definitions() -> dict[str, Any]:
    blocks = re.findall(r"^```python\n(.*?)^```$", GUIDE.read_text(encoding="utf-8"), re.M | re.S)
    kinds = (ast.Import, ast.ImportFrom, ast.ClassDef, ast.FunctionDef)
    kept = [statement for statement in ast.parse("\n".join(blocks)).body if isinstance(statement, kinds)]
    names: dict[str, Any] = {"PAGES": PAGES}
    exec(compile(ast.Module(kept, []), str(GUIDE), "exec"), names)
    return names


MAKERS = {name: made for name, made in _definitions().items() if name in CURRENT}


def design_of(make: Any, current: list[str], batch: int) -> art.Design:
    with art.Design() as design:
        art.Batch("day", size=batch)
        art.Covariate("mobile")
        art.Outcome("clicked")
        art.Categorical("page", PAGES, art.learner(make, outcomes=["clicked"], current=current))
    return design


def run_alone(policy: Any, visitors: pd.DataFrame, batch: int, rng: np.random.Generator) -> pd.DataFrame:
    """The log of a policy that runs without artstat. Visitors bring their clicks, so no page matters."""
    days = []
    for first in range(0, len(visitors), batch):
        day = visitors.iloc[first : first + batch]
        answers = policy.choose(day[["mobile"]])
        if not isinstance(answers[0], str):
            answers = [rng.choice(PAGES, p=np.divide(chances, sum(chances))) for chances in answers]
        days.append(day.assign(page=answers))
        policy.update(days[-1])
    return pd.concat(days)


def drifting_visitors(n: int, rng: np.random.Generator) -> pd.DataFrame:
    """The chance of a click rises from 0.1 to 0.7, and is 0.1 higher on a phone."""
    mobile = rng.integers(2, size=n)
    chances = np.linspace(0.1, 0.7, n) + 0.1 * mobile
    return pd.DataFrame({"mobile": mobile, "clicked": 1 * (rng.random(n) < chances)})
