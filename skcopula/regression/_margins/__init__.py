"""Conditional margins: from covariates to the distribution of one outcome."""
