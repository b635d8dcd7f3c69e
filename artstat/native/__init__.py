"""Machine code for the inner loops: written by tracing Python, compiled by LLVM, and kept on disk.

It goes round numba, which takes seconds to compile a loop and half a second to load.
"""
