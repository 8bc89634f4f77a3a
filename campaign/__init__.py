"""Seeded problems on everyday data, each solved and then judged without lpnet's own test."""

import os

os.environ.setdefault("LPNET_BACKGROUND", "0")  # judge the compiled kernels
