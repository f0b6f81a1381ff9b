from bisect import bisect_right


def assert_timeline_is_top_of_book(client, changes, start, **asked):
    """`changes` are top of book's, from no later than `start`."""
    timeline = client.read("/v1/order-book/timeline", **asked, **{"from": start})
    times = [change["at"] for change in changes]
    for point in timeline["prices"]:
        place = bisect_right(times, point["at"])
        top = changes[place - 1] if place else {"bid": None, "offer": None}
        assert point == {"at": point["at"], "bid": top["bid"], "offer": top["offer"]}
    assert any(point["bid"] for point in timeline["prices"])
    return timeline
