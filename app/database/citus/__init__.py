"""Support for Citus, the Postgres extension that spreads tables over several servers.

The hub connects only to the coordinator. The rows of its large tables are in pieces, called shards,
on the other servers, called workers. `distribution` moves the tables there, and `consistency` keeps
the hub's guarantees afterwards.
"""
