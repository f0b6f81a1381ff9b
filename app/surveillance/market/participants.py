"""Says whose an order is. Alerts and a participant's activity both use this definition."""

# AGGR stands for several clients' orders in one, and PNAL for an order that is not yet allocated.
_NOBODY = ("AGGR", "PNAL")
_OWN_ACCOUNT = "DEAL"


def participant_of(client: str | None, member: str | None, capacity: str | None) -> str | None:
    """Returns the id of the participant behind an order, or None if the order names nobody.

    The arguments are fields 3, 1 and 7 of RTS 24. The participant is the client. If the order names
    no client, it is the member, provided that the member deals on its own account.

    >>> participant_of("CLIENT", "MEMBER", "AOTC"), participant_of(None, "MEMBER", "DEAL")
    ('CLIENT', 'MEMBER')
    >>> participant_of("AGGR", "MEMBER", "DEAL"), participant_of(None, "MEMBER", "AOTC")
    (None, None)
    """
    if client:
        return None if client in _NOBODY else client
    return member if capacity == _OWN_ACCOUNT else None
