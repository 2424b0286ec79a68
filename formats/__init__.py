"""Reading and writing users' files.

It knows no command line. Where a message advises an option it writes `name=` or `name="value"`,
as the rest of the library does, and the command turns that into its flag.
"""
