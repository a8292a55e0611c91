"""How results are shown: short reprs, tables, figures and HTML. Only `text` and `tables` are quick to import."""
