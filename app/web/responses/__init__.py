"""Ways to answer an HTTP request: errors, pages of a list, downloads and static files."""
