"""The rules themselves, grouped by what they are about. A new rule belongs here.

`message` and `header` check a message as a whole. `activity` checks daily totals (auth.040),
`orderbook` checks order events (auth.113), and `tape` checks quotes, trades and statuses. `common`
has the rules that several message types share.

A rule's decorator says what must hold (`check`) and what the sender should do (`remedy`), so most
rule functions need no docstring. `app.rules.engine.declaration` explains how to write a rule.
"""
