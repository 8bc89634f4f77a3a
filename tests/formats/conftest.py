import random
import warnings

import numpy as np
import pytest

from lpnet.formats.errors import FileFormatError
from lpnet.formats.files import read_program


@pytest.fixture
def read_file(tmp_path):
    def read(content, name="model", relax=False):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_program(path, relax=relax)

    return read


@pytest.fixture
def fuzz(read_file):
    """Damages samples at random. Each must give a valid program or the documented error."""

    def run(samples, scraps, name, count=1500):
        rng, accepted = random.Random(0), 0
        samples = [text if isinstance(text, bytes) else text.encode() for text in samples]
        scraps = [*scraps.split(), *samples[0].split(), b"", b" ", b"\t", b"\n", b"\n ", b"\x0c"]
        for _ in range(count):
            content = rng.choice(samples)
            for _ in range(rng.randint(1, 3)):
                start = rng.randrange(len(content) + 1)
                stop = start + rng.choice([0, 1, 4, 30])
                content = content[:start] + rng.choice(scraps) + content[stop:]
            try:
                with warnings.catch_warnings(action="ignore", category=UserWarning):
                    named = read_file(content, name, relax=True)
            except FileFormatError:
                continue
            accepted += 1
            lp = named.program
            distinct = len(set(named.row_names)), len(set(named.column_names))
            assert lp.A.shape == lp.shape == distinct
            assert np.isfinite([*lp.c, *lp.A.data, lp.offset]).all()
            assert lp.A.has_canonical_format and lp.A.data.all()
            for lower, upper in (lp.lower, lp.upper), (lp.row_lower, lp.row_upper):
                assert ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all()
        assert accepted > count / 50

    return run
