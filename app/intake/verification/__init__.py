"""Tools that each domain's checks for `mifir verify` share.

That command proves that the stored data still agrees with the files that were sent. `inspection`
gives a check its queries and a place to report, and `rereading` reads a stored file again.
"""
