"""The game: its gains and limits (`game`), what the links maximise (`objectives`), what binds them (`constraints`)
and how their rates follow from their powers (`rates`).

`links` shows it link by link to the modelled routes, and `measures` says how far an allocation is from another.
"""
