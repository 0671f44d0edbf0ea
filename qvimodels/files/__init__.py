"""Reading channels and games, and writing games and results.

The path from `load_game` to the gains:

1. ``loading.load_game`` reads a TOML game file with ``stored.game_file``; any other file is taken as the channels.
2. ``settings.channel_source`` tells a scenario from gains that are typed in or lie in a file.
3. ``channels.channel_file.ChannelFile`` opens such a file, in one of two ways (``formats.detection.is_table``):

   - Named arrays (NumPy, MATLAB, Octave, HDF5): ``formats.detection.list_variables`` lists them without reading
     their values, and ``channels.variable_choice`` picks one.
   - A table (text or a spreadsheet): ``formats`` splits it into cells, and ``tables.table_file.read_table`` reads
     those as a matrix or as a long table. ``tables.wording`` interprets the titles and headings.

4. ``ChannelFile`` names the axes (``channels.axis_inference``), cuts out the wanted entries (``channels.selection``)
   and orders them as (draws, receivers, transmitters, subchannels).
5. ``channels.conversion`` turns the numbers into linear power gains, from the scale that ``channels.scales`` or
   ``channels.received_power`` decides.
6. ``settings.game_arguments`` converts the other settings to SI units, the `Game` is built, and
   ``channels.plausibility`` warns if it looks misread.

Each folder imports only from those below it::

    settings/   keywords, flags and game files, to the arguments of Game
    channels/   an array or a table, to power gains
    stored/     our own formats: saved games, game files and results
    tables/     labelled cells, to an array with named axes
    formats/    the bytes of other programs' files, to arrays and cells
    notation/   how people write numbers, units, indices and names
    disk/       opening and writing files, and limits on their size

Where a file can be read in two ways, the readers do not guess silently. They refuse it and name the flag that settles
the question, or they warn of what they assumed.
"""
