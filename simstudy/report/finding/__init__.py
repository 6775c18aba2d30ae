"""The few sentences that open a report: validity, cause, merit and trouble, in that order.

Each of the four has a module that puts it into words. `summary.Finding` joins them.
"""
