"""lpnet beside its peers. `python -m benchmarks` measures what docs/benchmarks.md shows."""

import os

os.environ.setdefault("LPNET_BACKGROUND", "0")  # time the compiled kernels
