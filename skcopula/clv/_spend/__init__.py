"""The dynamic model of order values: its filter, its fit and its estimation."""
