"""From rows of labelled cells to an array with named axes, and what the text around it says of its numbers.

``table_file.read_table`` is the way in, and returns a `ChannelTable`. ``table_form`` tells the two forms apart:

- A matrix has a row for each receiver and a column for each transmitter, or the reverse. ``matrix_table`` reads it,
  with ``matrix_layout``, ``matrix_heading``, ``orientation`` and ``label_wording``.
- A long table has a row for each gain. ``long_table`` reads it, with ``long_layout``, ``columns`` and
  ``long_assembly``. ``large_table`` is a faster way to its rows.

Both use ``table_body`` to tell the numbers from the titles, and ``labels``, ``pairing`` and ``margins`` for the links.
"""
