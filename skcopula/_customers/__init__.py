"""The customer models' logs, tables, likelihoods and fits. Their estimators are in ``clv``."""
