"""Reading covariates, outcomes and conditions for the joint regressions."""
