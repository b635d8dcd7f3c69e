"""Ways to draw a plan's copies.

`choice.py` picks one of four samplers, by the rough times in `costs.py`: `plain.py`, `independent.py`,
`cells.py` or `row_loop.py`. `looks.py` draws with them for a log that grows, and `paths.py` lists every copy
instead.
"""
