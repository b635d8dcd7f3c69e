"""The row loop: a plan as machine code, with a copy in each lane.

A *team* is the `LANES` copies that run side by side.

- `parts.py` says which plans the loop can draw, and `writer.py` writes it.
- `inputs.py` works out its arguments from a log, and `timetable.py` those on when rows enter and leave.
- `intake.py` writes how rows enter and leave the summaries, and `forms.py` what a row does to each kind.
- `entries.py` has what passes between those two.
- `shortcuts.py` finds the chances of being best that need no quadrature, and `ways_out.py` backs them up.
- `posteriors.py` recognises a beta posterior, and `posterior_form.py` keeps its chances by recursion.
- `step_posterior_form.py` does the same for a whole batch at once.
- `rounding.py` says where it must round as NumPy does, and where it can't.
- `following.py` runs it along the observed history, and `samplers/row_loop.py` runs it to draw copies.
"""
