"""Defines the basic facts about an order, once, for the content rules and for every route.

- `identity` says which order an event is about.
- `sequence` says in which order events happened.
- `effects` says what each type of event does to its order.

Article and field numbers are those of RTS 24, the EU regulation on order records.
"""
