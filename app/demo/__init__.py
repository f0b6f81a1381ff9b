"""Generates the invented data of `mifir demo`. Tests and benchmarks use its generators too.

`scenario` is the entry point. It fills an empty hub, and then keeps sending data to the tape.

- `traders` simulates a venue's members, and `matching` is the order book in which they trade.
- `abuse` scripts the examples of market abuse, which `stage` plays in those books.
- `records` turns the resulting events into the records that a venue reports.
- `history` makes several days of files from those, with the faults that `planted` lists.
- `instruments` makes the reference data, and `requests` the authorities' requests for data.
- `quotes` makes the live quotes and trades for the tape.
- `order_flow` has the codes, prices and messages that these modules share.
"""
