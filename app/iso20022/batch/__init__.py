"""Holds many records as columns, which is the form in which the hub checks and stores them.

- `columns` defines `Batch`, `Column` and `Field`. The rest of the hub works with these.
- `record_schema` says which columns a type of record has.
- `builder` makes a batch from what a reader yields, and validates it against the models.
- `arrays` has the small Arrow and NumPy functions that bulk reading and writing share.
"""
