"""Jobs that report where their chunks ran. Workers import them from here."""

import os
import secrets
import time

import numpy as np

from mlstats.chunks import join_parts, split


class WhoRuns:
    def __init__(self, count, pause=0.0):
        self.count = count
        self.pause = pause
        self.copy = 0

    def __setstate__(self, state):
        vars(self).update(state, copy=secrets.randbits(62))

    def chunks(self):
        return split(self.count, 1)

    def run(self, chunk):
        time.sleep(self.pause)
        return {"start": np.array(chunk), "process": np.array([os.getpid()]), "copy": np.array([self.copy])}

    def combine(self, parts):
        return join_parts(parts)


class PurePython(WhoRuns):
    """Its chunks hold the interpreter lock."""

    def run(self, chunk):
        sum(number * number for number in range(5_000_000))
        return super().run(chunk)
