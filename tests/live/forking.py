"""Work done in a forked process."""

import json
import os
import traceback
import warnings


class Child:
    """Runs `work(say)` in a fork. What it says reaches the parent at once."""

    def __init__(self, work):
        self.pipe, writing = os.pipe()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # about forking beside idle BLAS threads
            self.pid = os.fork()
        if self.pid == 0:
            try:
                work(lambda *said: os.write(writing, json.dumps(said).encode() + b"\n"))
                os._exit(0)
            except BaseException:
                traceback.print_exc()
            finally:
                os._exit(1)
        os.close(writing)

    def finish(self, expected_exit=0):
        with open(self.pipe) as lines:
            said = [json.loads(line) for line in lines]
        assert os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1]) == expected_exit
        return said
