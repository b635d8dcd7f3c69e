"""Running a traced function on arrays."""

import numpy as np

from artstat.native import draws
from artstat.native.kernel import aligned
from artstat.native.levels import ScratchTable
from artstat.native.program import LANES, Program


def compiled(function, count):
    """`function` takes the generators and `count` values. Each lane goes down a column of its own."""
    program = Program()
    given, found, rows = program.array("given"), program.array("found"), program.integer("rows")
    scratch = ScratchTable(program, program.array("scratch"))
    generators = draws.Generators(scratch, program.array("state"))
    with program.loop(0, rows) as row:
        found.store(row, function(generators, *(given.load(rows * i + row) for i in range(count))))
    kernel = program.kernel()

    def run(*arrays, seed=0):
        arrays = np.array(np.broadcast_arrays(*arrays), dtype=float)
        size = arrays[0].size
        rows = -(-size // LANES)
        given, found = np.ones((count, rows * LANES)), np.empty(rows * LANES)
        given[:, :size] = arrays.reshape(count, -1)
        state = draws.seeded(1, draws.WORDS, np.random.default_rng(seed))
        kernel(given=given, found=found, rows=rows, state=state, scratch=aligned((scratch.rows, LANES)))
        return found[:size].reshape(arrays[0].shape)

    return run
