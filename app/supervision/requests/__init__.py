"""Requests for a venue's order data: MiFIR Article 25(2), and MAR Article 25a."""
