"""Comparing a synthetic table with real ones."""
