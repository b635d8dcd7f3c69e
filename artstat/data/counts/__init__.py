"""Tables of counts, such as a platform's export by day and arm.

`reading.py` has `read_counts`, and `cells.py` reads its two columns of counts. `labels.py` finds what tells
the table's rows apart, and `running_totals.py` whether they count from the start.
"""
