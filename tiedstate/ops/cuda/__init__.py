"""The operations in Triton, twins of those in `tiedstate.ops.cpu`. None makes the host wait for the GPU."""
