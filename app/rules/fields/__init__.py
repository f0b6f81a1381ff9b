"""Named fields, through which the rules and the rest of the hub read values from records.

A `Field` holds no data. It says where a value is in a record, or how to derive it from other
fields, and a `Batch` of records turns it into a column. `measures` builds the fields of times,
prices and quantities. `rts24` defines those of an order event.
"""
