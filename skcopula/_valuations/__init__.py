"""Valuations of items, and the bundles that they imply. The estimator is in ``bundling``."""
