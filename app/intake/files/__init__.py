"""Opens a file as it was sent, with no database.

`unpack` removes archives and compression, with the help of `inflate`. `reading` then tells a
message from a table, and calls the right reader.
"""
