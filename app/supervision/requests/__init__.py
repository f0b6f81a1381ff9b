"""An authority's requests for a venue's order data, under MiFIR Article 25(2) and MAR Article 25a.

An authority asks for the order events of some instruments at one venue, over a period. If the venue
is in another country, the request waits until that country's authority *passes it on* to the venue,
or declines it. After that the venue owes each trading day's events by a deadline, and the asking
authority may read them. For a day with no events the venue makes a *nil return*, which is a
statement that there were none.

`routes` and `schemas` define the API. `steps` changes a request, and `queries` reads it.
`request_days` works out what is still owed, with deadlines from `working_days`. `venue_moves` ends
the requests of a venue that has changed its country.
"""
