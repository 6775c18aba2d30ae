"""Performance measures and their Monte Carlo standard errors (MCSEs).

`definitions` declares each measure as a formula of the means of `features`. A run keeps only the
`moments` of those features, in a `record` of bounded size. `evaluation` turns a record into values
and MCSEs, and `summary` turns those into rows.
"""
