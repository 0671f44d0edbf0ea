"""From the bytes of other programs' files to arrays and cells, without interpreting either.

``detection`` tells the formats apart. Those of arrays (``numpy_files``, ``matlab``, ``matlab_hdf5``, ``octave``,
``hdf5``) give a list of `Variable`. Those of tables (``delimited_text``, ``spreadsheets``) give a list of `CellRow`.
"""
