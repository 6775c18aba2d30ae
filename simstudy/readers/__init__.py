"""Read users' own tables, in the forms in which people and programs save them.

`reader.read_table` is the entry point. It takes a file through these steps:

1. `sources` reads the bytes, unpacks archives, recognises the format and decodes text.
2. `text_files` and `workbooks` split the content into rows of text, and `header` and `body` tell
   the rows of data from the others. Formats whose columns have types go through `typed_files`.
3. `reader` picks out the wanted columns.
4. `footers` rejects rows of totals, and `number_parsing` converts text to numbers.

One rule holds throughout: a guess never changes a number in silence. What is skipped is reported,
and what is ambiguous is an error that names the option that settles it.
"""
