"""The Copula protocol, and a file for each kind."""
