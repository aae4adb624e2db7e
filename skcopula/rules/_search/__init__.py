"""Searching a table for rules, with a module for each kind."""
