"""Compiled kernels. They only compute: their callers in `aircomp.decoders` validate."""
