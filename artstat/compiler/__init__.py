"""From a design as written to a checked graph, and from that to a plan of conditionals."""
