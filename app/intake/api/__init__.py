"""The HTTP side of intake.

`routes` declares the routes, and `fast_route` is a short cut for the most common request.
`body` and `multipart` read a request. `submitting` passes the upload on and builds the answer, and
`fair_slots` limits how many threads one sender can occupy. `advice` and `excerpts` show a
submission's verdict and lines afterwards.
"""
