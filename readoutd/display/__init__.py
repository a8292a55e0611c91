"""How results are shown: short reprs, tables, figures and HTML. Only `text` and `tables` are quick to import."""

from readoutd.display.encoding import spell_on_standard_streams

# A program prints our sentences as plain strings too, such as `answer.suspect`, so no repr could do this for it.
spell_on_standard_streams()
