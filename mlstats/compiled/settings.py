"""What is fixed for every kernel of a process."""

import os

LANES = 8
# Check every index into an array or through a pointer, and raise `IndexError`. It is slow, and for tests.
CHECK_BOUNDS = os.environ.get("MLSTATS_CHECK_BOUNDS") == "1"
