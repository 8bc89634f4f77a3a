"""lpnet beside its peers. `python -m benchmarks` prints the tables of docs/benchmarks.md."""

import os

os.environ.setdefault("LPNET_BACKGROUND", "0")  # time the compiled kernels
