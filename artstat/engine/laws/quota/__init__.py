"""Randomization with fixed counts: the `Quota`.

A batch's draws are divided into strata, and each stratum into permuted blocks. With no `within=` there is
one stratum, and with no `block=` each stratum is one block. Each block is completely randomized,
independently of the others: every level gets the floor of size × share, the spare rows are drawn in
proportion to the fractional parts, and the order is uniformly random. If `block=` lists several sizes, each
block's size is drawn from them, and the log doesn't show it.

| File | Holds |
|---|---|
| `law.py` | The declaration, and the law: its checks, its shares, live assignment and messages |
| `counts.py` | The law of one block's counts, and draws of its rows |
| `layout.py` | How a batch's draws fall into strata and blocks, and the sum over hidden block sizes |
| `blocks.py` | The distribution of a batch: its probability, and draws of it |
| `complete.py` | The same in closed form, where the declaration makes the whole batch one block |
| `orders.py` | Listing the orders that blocks can take |
| `row_by_row.py`, `compiled.py` | Drawing rows in turn, for sequential tests and for large jobs |
"""

from artstat.engine.laws.quota.law import Quota

__all__ = ["Quota"]
