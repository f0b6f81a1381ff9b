"""The rules that a message must follow, and the engine that checks a message against them.

A *record* is one order event, one day's totals, one quote, one trade or one status. A *report* is a
group of records that the sender can name with an `RptId` and cancel later.

- `checks` holds the rules themselves, one function for each.
- `fields` names the values that rules read from a record, such as the 51 fields of RTS 24.
- `orders` defines an order's identity, the sequence of its events, and what each event does.
- `engine` runs the rules over a message, and decides which reports and records are rejected.
- `catalogue` lists every rule, `findings` collects what the rules found in one message, and
  `sources` has the message types and legal texts that rules cite.

Nothing here uses the database, so `mifir validate` can run the same rules without a server.
"""
