"""Reads a message, in XML or JSON, as a stream of the items in `app.iso20022.items`.

There are three ways of reading XML. They give the same records and the same faults, and differ only
in speed. For each record, the reader uses the last of these ways that applies:

1. Full parsing (`xml_reader`, `xml_unit`). Expat reports every tag to Python. This way reads
   everything outside the records, and any record that the other two ways decline, such as one with
   a comment, or with an unknown or misplaced element.
2. By shape, one record at a time (`shapes`, `xml_shapes`). A record's shape is its markup, with the
   values cut out. Each new shape is parsed once, and later records only fill in their values. This
   way is used for small messages, and when the caller wants single records, as conversion does.
3. In bulk (`bulk`). NumPy cuts thousands of records at once into markup and values, from which
   columns are built. This way is used when the caller asks for runs of records, as checking a file
   does, and at least 32,768 characters lie ahead.

The two faster ways learn what markup means only from the full parser. JSON is read in the same
three ways, with `json_reader`, `json_scanner` and `json_unit` as its full parser.

Start at `reader.read_message`. `text_window`, `charsets` and `file_types` turn bytes into text, or
say why they cannot. `spool` holds JSON members that arrive out of order.
"""
