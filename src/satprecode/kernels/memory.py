"""Keeping freed memory at hand between batches."""

import functools

import numpy as np


@functools.cache
def keep_chunk_memory() -> None:
    """Let each chunk reuse the last one's memory, which spares a tenth of its time in page faults.

    glibc returns free memory to the system beyond twice the largest block, of up to 32 MiB, that it
    has ever freed. So free one such block. It is never touched, and elsewhere does nothing.
    """
    np.empty(30 * 2**20, np.uint8)
