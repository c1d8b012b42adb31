"""The operations in Numba, on threads. Each function has a twin in `tiedstate.ops.cuda`."""
