"""A small submission cannot make the API return a huge list."""

from tests.support import messages as m

REPORTS = "/v1/order-book/reports"


def test_a_long_history_is_cut_in_lists_and_whole_on_its_own(venue):
    new = m.new("R", m.event(venue.mic))
    venue.accept(m.xml(m.book(venue.mic, new, *[m.cancel("R"), new] * 999)))
    response = venue.get(REPORTS, params={"limit": 1000})
    first, *_, last = response.json()["items"]
    assert len(response.content) < 4_000_000
    assert (len(last["history"]), last["history_total"]) == (20, 1999)
    assert (first["cancelled_position"], first["cancelled_by"]) == (1, first["submission_id"])
    whole = venue.read(f"{REPORTS}/{first['id']}")["history"]
    assert (len(whole), whole[-20:]) == (1999, last["history"])


def test_many_missing_pages_are_given_as_ranges(venue):
    for page in (3, 99_999):
        report = m.new(f"R{page}", m.event(venue.mic, page))
        venue.submit(m.xml(m.book(venue.mic, report, page=page)))
    (page_set,) = venue.items("/v1/page-sets")
    assert page_set["missing_pages"] == [1, 2, *range(4, 1002)]
    assert page_set["missing_pages_total"] == 99_997
    assert page_set["missing_ranges"] == [{"first": 1, "last": 2}, {"first": 4, "last": 99_998}]
