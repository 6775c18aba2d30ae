"""Figures of results, one kind to a file."""
