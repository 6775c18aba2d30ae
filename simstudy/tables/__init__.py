"""Tables of results.

`document` describes a table without saying how it looks, and `formats` lists the writers that turn
one into text. `pivot` builds the table that a user asks for with `Results.table`. For print,
`page_layout` fits a table to a page, and `latex` and `word` write the result.
"""
