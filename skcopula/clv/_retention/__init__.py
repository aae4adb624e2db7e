"""Subscriptions: the likelihoods of the two models, and their check against Kaplan-Meier."""
