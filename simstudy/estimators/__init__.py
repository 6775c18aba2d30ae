"""Estimators: array code over many data sets at once, the data set on the last axis."""
