"""The parts from which the message models are built, and what is derived from the models.

- `base` has the base classes, and `Element`, which describes one field of a model.
- `simple_types` has the kinds of value, such as text or number. `datatypes` and `codes` have the
  ISO 20022 types of those kinds, and `components` has the models that messages share.
- `structure` and `validation` check a sender's elements and values, and explain each fault.
- `generated_schemas` derives the XSDs and the JSON Schemas.
"""
