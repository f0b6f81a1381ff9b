"""Describes, reads and writes ISO 20022 messages, as XML and as JSON.

This package knows the schemas. It knows nothing of content rules, HTTP or the database.

- `messages` has the Pydantic models of each message, and `model` has what they are made of.
- `definitions` lists the messages, and says which element of each is the record: the element that
  may repeat millions of times, such as one order event.
- `read` turns a file into a stream of the `items`, so that a large file is never held whole.
- `batch` turns many records into columns, and validates them against the models.
- `write` turns records or columns back into XML or JSON.
- `whole_message` loads and dumps a message that fits in memory, as one model.
- `values` and `measures` derive numbers, times and units from the text that was sent.

The "JSON form" of an element is its JSON with the XML tags as keys, in schema order. Both readers
produce this form, so the models validate XML and JSON alike.

docs/reference/python-api.md says which names are offered to other programs.
"""
