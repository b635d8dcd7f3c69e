"""Machine code for the inner loops, and its cache on disk. `machine.py` says whether any may be made.

Most is written by tracing Python and compiled by LLVM. That goes round numba, which takes seconds to compile
a loop and half a second to load.
"""
