"""The game: its gains and limits (`game`), what the links maximise (`objectives`) and what binds them (`constraints`).

`links` shows it link by link to the modelled routes, and `measures` says how far an allocation is from another.
"""
