"""Well-known assignment rules. Each builds an ordinary expression, for use as `weights=`.

`y` is the outcome and `by` the variable being assigned, each given as itself or by name.
`floor` is the share of the probability that is spread evenly over the open levels.
`among` says which are open, as in `math.is_open`; `open_levels.py` has what all policies do about it.
"""

from artstat.language.expressions import FUNCTIONS
from artstat.policies.balancing import biased_coin, big_stick, doubly_adaptive, minimization, wei_urn
from artstat.policies.bandits import adaptive_conjoint, epsilon_greedy, exp3, play_the_winner, two_stage, ucb
from artstat.policies.posterior_sampling import (
    exploration_sampling,
    linear_thompson,
    thompson,
    top_two_thompson,
)

__all__ = [
    "adaptive_conjoint",
    "biased_coin",
    "big_stick",
    "doubly_adaptive",
    "epsilon_greedy",
    "exp3",
    "exploration_sampling",
    "linear_thompson",
    "minimization",
    "play_the_winner",
    "thompson",
    "top_two_thompson",
    "two_stage",
    "ucb",
    "wei_urn",
]

# `.art` text can call every policy.
FUNCTIONS.update({name: globals()[name] for name in __all__})
