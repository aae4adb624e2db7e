"""Integration: the probability and moments of a box, and draws inside it."""
