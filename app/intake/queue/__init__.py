"""The queue of submissions that were not decided during their request.

The queue is the rows of `submissions` whose status is RCVD. `claims` chooses one for a `worker`,
which checks and applies it. `ordering` makes sure that each entity's submissions are applied in the
order in which they were received.
"""
