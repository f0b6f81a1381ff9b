"""Everything about Postgres that does not belong to one domain. Each domain has its own tables.

- Connecting: `address` reads the URL, `sessions` opens and configures a session, `pool` checks
  pooled connections, and `pooler` refuses an external pooler that shares sessions.
- Running SQL: `engine` has the everyday helpers, and `locks` names the advisory locks.
  `pipelining` sends several statements in one round trip.
- Operating: `embedded` runs a private Postgres, `migrate` updates the tables, `readiness` checks
  that a submission would work, and `failures` explains errors to the operator.
- Stored data: `compression` compresses records, and `reference` keeps the loaded reference data.
- `citus` supports a database that is spread over several servers.

A "session" is one connection to Postgres, with the settings and locks that last as long as it does.
"""
