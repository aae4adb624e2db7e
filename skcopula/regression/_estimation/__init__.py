"""Estimating a joint regression: in two stages, or by its full likelihood."""
