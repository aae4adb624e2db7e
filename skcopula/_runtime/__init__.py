"""How code runs: compiled kernels, workers, cancellation, warnings and fitted state."""
