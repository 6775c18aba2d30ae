"""Users' own tables, as people save them."""
