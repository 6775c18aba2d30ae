"""The report on a study, made from its results without simulating anything.

`contents.Contents` gathers the text and the tables, for both the terminal and the files.
`write.write` adds the figures, and writes tables/, figures/ and report.html.
"""
