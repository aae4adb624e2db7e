"""The latent engine: questions about boxes under a multivariate normal distribution.

A box is a row of ``lower`` and a row of ``upper`` bounds. Equal bounds are a point, and
``(-inf, inf)`` is a missing cell. This package sees arrays, never frames or estimators.
"""
