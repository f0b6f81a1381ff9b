"""The rules on order-book messages (auth.113).

`event_identity` and `order_data` check what events say, and `order_history` follows each order from
one event to the next. The engine runs these while it reads a message. `ledger` and `page_sets`
compare a message with what the hub already holds, so they run after it has been read.
"""
