"""Koehler, Brown and Haneuse, on Monte Carlo error (2009)."""
