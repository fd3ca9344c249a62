"""Compiled twins of whole layers, networks and solver loops, and what puts them in place.

The plain code in ``nn`` and ``precoding`` is the definition, and knows nothing of this package.
"""

import contextlib
import threading
from collections.abc import Iterator

from satprecode.kernels.definition import Notes
from satprecode.memory import keep_chunk_memory
from satprecode.twins import csi, networks, solvers, transformer

TWINS = (*csi.TWINS, *transformer.TWINS, *networks.TWINS, *solvers.TWINS)
_lock, _open = threading.Lock(), 0


@contextlib.contextmanager
def compiled_twins() -> Iterator[None]:
    """Within this block, compiled twins stand in for the layers and solvers that are unchanged.

    `precode`, `load_method`, training, studies and `simulate` do this for you. Use it around a loop
    of your own that calls a network directly. It also works as a decorator.

    Example:
        >>> network, csi = DTN(), Scenario(num_users=6).sample(1)
        >>> with compiled_twins():
        ...     fast = approximate_rates(csi, network(csi))
        >>> fast.allclose(approximate_rates(csi, network(csi)), atol=1e-4)
        True
    """
    global _open
    with _lock:
        if not _open:
            keep_chunk_memory()
            Notes.grouped, Notes.told = True, False
            for twin in TWINS:
                twin.put_in()
        _open += 1
    try:
        yield
    finally:
        with _lock:
            _open -= 1
            if not _open:
                Notes.grouped = False
                for twin in TWINS:
                    twin.take_out()
