"""Decides who may read or report what, and keeps the proof of who did what.

- `keys` makes, replaces and revokes keys, and `entity_warnings` checks a new one.
- `groups` and `users` keep the people who sign in through an identity provider.
- `authentication` turns a secret into a `scope.Caller`, which knows the entities that it may use.
  An entity is a party that reports, such as the venue XETR.
- `countries` says which country's authority supervises an entity.
- `grants` and `request_endings` deal with an authority's requests for a foreign venue's data.
- `pseudonyms` hides the ids of natural persons from callers who may not see them.
- `digests` and `request_signatures` check that a request arrived as its sender made it.
- `receipts` and `audit` hold the evidence: signed receipts, and a hash-chained log of actions.
- `signing` reads and writes Ed25519 keys, and `tables` defines the SQL tables.
"""
