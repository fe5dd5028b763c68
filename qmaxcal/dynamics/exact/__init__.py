"""Evolution with no sampling: kets, paths with at most one jump, and the density matrix."""
