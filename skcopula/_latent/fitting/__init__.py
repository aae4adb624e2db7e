"""Estimating a latent correlation matrix from boxes."""
