"""Primitives with a fixed meaning, such as a solve, each compiled and plain behind one function.

The compiled form serves ordinary CPU tensors. The plain form serves other devices, derivatives and
PyTorch's transforms, an install without a compiler, and ``SATPRECODE_KERNELS=torch``.
"""
