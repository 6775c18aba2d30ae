"""Turn a config into a design: the checked list of everything that is to be simulated.

`study` checks the keys, and `expand` lays the study out as `units` and their series.
"""
