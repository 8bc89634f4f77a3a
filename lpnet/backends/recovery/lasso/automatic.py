"""Which method `auto` runs, as the support grows and the problem shows how hard it is.

The active set costs the cube of the support, however the columns are correlated. Conjugate
gradients cost a few hundred products if all goes well. So they take over for operators and large
supports, until they have spent what the active set would have. The network is trained if the
active set stalls or cannot hold the support, or if a sparse factor is cheap, as it is for a band.
"""

from collections.abc import Iterator

import scipy.sparse as sp

from lpnet.backends.recovery.lasso.active_set import NAMES as ACTIVE_SET
from lpnet.backends.recovery.lasso.active_set import ActiveSet
from lpnet.backends.recovery.lasso.conjugate import STEPS, ConjugateGradients
from lpnet.backends.recovery.lasso.iterate import Iterate, Names
from lpnet.backends.recovery.lasso.network import Network
from lpnet.backends.recovery.lasso.working_set import WorkingSet
from lpnet.backends.recovery.matrix import Subsystem
from lpnet.core.arrays import Floats

_LARGEST_FACTOR = 5000  # columns, whose working set and factor take one or two gigabytes
_FEWEST_STEPS = 150  # that conjugate gradients need on an easy problem
_SATURATED_SHARE = 0.2  # of their allowance, once they are unlikely to finish within it
_SPARSE_STEPS = 400  # after which a sparse matrix is worth the analysis for a sparse factor
_CHEAP_FACTOR = 1e9  # its operations, at which a hundred steps of the network are the better way
# Rough costs, in multiplications of a dense product.
_CUBE = 0.6  # of the active set, for each cubed column of the support
_SPARSE_ENTRY = 4.0
_OPERATOR_LINE = 40.0  # for each row and column, as in a fast transform
_CALL = 1e5  # of a product, however small


class Automatic:
    def __init__(self, working: WorkingSet) -> None:
        self._steps = 0  # of conjugate gradients
        self._active_set, self._gradients = ActiveSet(working), ConjugateGradients()
        self._network = Network(working)
        self._is_hard, self.is_direct = False, working.A.entries is not None
        self._is_banded = None if sp.issparse(working.A.entries) else False  # None until asked

    def descend(self, point: Iterate, c: Floats, accuracy: float) -> Iterator[Names]:
        for names in self._in_turn(point, c, accuracy):
            self.is_direct = names == ACTIVE_SET
            yield names

    def sensitivity(self, point: Iterate, c: Floats) -> float | None:
        return self._active_set.sensitivity(point, c) if self.is_direct else None

    def _in_turn(self, point: Iterate, c: Floats, accuracy: float) -> Iterator[Names]:
        if not self._is_hard:
            yield from self._while_easy(point, c, accuracy)
        if self._is_hard and not self._is_banded and len(point.support) <= _LARGEST_FACTOR:
            for names in self._active_set.descend(point, c, accuracy):
                yield names
                if len(point.support) > 2 * _LARGEST_FACTOR:
                    break
        if point.error(c) > accuracy:
            yield from self._network.descend(point, c, accuracy)

    def _while_easy(self, point: Iterate, c: Floats, accuracy: float) -> Iterator[Names]:
        def is_small() -> bool:
            return point.A.entries is not None and self._worth(point) < _FEWEST_STEPS

        if is_small():
            for names in self._active_set.descend(point, c, accuracy):
                yield names
                if not is_small():
                    break
            else:
                return
        share = _SATURATED_SHARE if point.is_saturated else 1.0
        for names in self._gradients.descend(point, c, accuracy):
            yield names
            self._steps += STEPS
            k = len(point.support)
            if k <= _LARGEST_FACTOR and self._steps > share * (_FEWEST_STEPS + self._worth(point)):
                break
            if self._steps > _SPARSE_STEPS and self._is_banded is None:
                self._is_banded = Subsystem(point.A, point.support).factorise(_CHEAP_FACTOR)
                if self._is_banded:
                    self._network.needs_factor = True
                    break
        self._is_hard = point.error(c) > accuracy

    def _worth(self, point: Iterate) -> float:
        """The steps of conjugate gradients that take as long as the active set would."""
        (m, n), entries, support = point.A.shape, point.A.entries, point.support
        k = len(support)
        if entries is None:
            return 2 * k + _CUBE * k**3 / (2 * (_CALL + _OPERATOR_LINE * (m + n)))
        product = k * m
        if isinstance(entries, sp.csc_array):
            product = _SPARSE_ENTRY * (entries.indptr[support + 1] - entries.indptr[support]).sum()
        return float(_CUBE * k**3 / (2 * (_CALL + 2 * product)))
