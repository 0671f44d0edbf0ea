"""From the bytes of other programs' files to arrays and cells."""
