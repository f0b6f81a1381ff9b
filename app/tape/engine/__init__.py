"""The engine, which computes the tape's outputs from its inputs.

The engine reads no clock and runs no SQL itself. The same inputs in the same order always give the
same outputs, and `mifir verify` relies on that. Changing what it computes needs a new edition (see
`inputs.Edition`). It runs for every quote, so some of it avoids calls and allocations.

- `step` is the entry point. It takes `inputs`, changes the `memory`, and collects the outputs in a
  `publisher`. The memory has one `book` for each instrument.
- `pre_trade` puts quotes into books, `quotes` decides which of them count, and `consolidation`
  computes the best bid and offer, from its two `sides`, and the auction prices.
- `post_trade` publishes trades, and `trades` decides which reports belong to the same trade.
- `regulatory` publishes halts, outages and other statuses, and `statuses` keeps their history.
- `alerts` and `benchmarks` find suspicious prices and sizes.
- `formatting` writes times and numbers as the law requires.
"""
