"""mifir-hub: ISO 20022 reporting under MiFIR."""
