"""The few primitives that cost the time, each compiled and in plain torch behind one function.

The compiled form serves CPU tensors. The plain form serves other devices, most gradients, an
install without a compiler, and ``SATPRECODE_KERNELS=torch``.
"""
