"""Validation, frames, compilation, parallelism and optimisation shared by all models."""
