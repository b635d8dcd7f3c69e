"""From a design as written to a checked graph, and from that to a plan of conditionals.

In the order in which they run:

- lowering.py turns expressions into the numeric nodes of nodes.py, and notes what they read. lookups.py,
  noise.py, summaries.py, recorded_values.py and prediction.py each lower one family of functions.
- rules.py makes each assigned variable's `Rule`, and graph.py orders the rules within a row.
- assumptions.py checks the graph, and plan.py says how copies of the targets are drawn.

design.py has the `Design` that users hold. operations.py says how each deterministic node is computed.
"""
