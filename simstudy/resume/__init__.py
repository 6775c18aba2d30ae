"""Decide which stored results a study can reuse, so that unlike results are never mixed.

`identity` describes a design as a manifest, with a digest of the `source` of each user's function.
`compatibility` compares that with the manifest of a folder, less what `redo` discards. No
description can show every change, so `snapshot` warns of edits nearby, and the engine computes the
first data sets again.
"""
