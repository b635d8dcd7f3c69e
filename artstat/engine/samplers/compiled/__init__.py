"""The row loop: a sampler that runs a plan as machine code, with a copy in each lane.

`parts.py` says which plans it can draw, `writer.py` writes the loop, and `row_loop.py` runs it. A *team* is
the `LANES` copies that run side by side.
"""
