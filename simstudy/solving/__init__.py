"""The algorithm of `solve`, which finds the value of a factor at which a measure meets a target.

A `Search` gathers the results of round after round. `crossing` fits a curve to them, and `rounds`
decides where to simulate next.
"""
