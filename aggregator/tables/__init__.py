"""One tolerant reader for every table that operators bring: prices, profiles and session logs.

It takes files as spreadsheets save them. Where a file could mean two things it raises, and names
the choices and the flag that settles it.
"""
