"""Distributions of one outcome whose parameters vary from row to row."""
