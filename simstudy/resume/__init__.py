"""Decide which stored results a study can reuse, so that unlike results are never mixed.

`identity` describes a design as a manifest, with a digest of each user's `source`, and
`compatibility` compares that with the manifest of a folder. The engine then also computes the first
data sets again, because no description can show every change.
"""
