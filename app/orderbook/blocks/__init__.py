"""Order events as they are stored: up to a few thousand in a block, column by column.

A block is one row of the table `order_blocks`.

- `format` encodes and decodes a block's bytes.
- `skip_filters` lets a query pass over the blocks that lack a value.
- `writing` stores blocks, and `merging` later joins the small ones.
- `instrument_copies` copies events by instrument, and `arranging` decides when.
- `copied_block` reads such a copy.
- `event_batches` joins chosen columns of many blocks, for replay.
- `pseudonymisation` hides natural persons in a block that has been read.
- `conversion` upgrades a database that still has one row for each event.
"""
