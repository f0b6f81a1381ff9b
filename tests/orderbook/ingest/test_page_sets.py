"""An authority never sees half a book, and nothing is replaced silently."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import messages as m


def page(venue, number, *reports, last=False, **options):
    reports = reports or [m.new("A", m.event(venue.mic, number))]
    return venue.submit(m.xml(m.book(venue.mic, *reports, page=number, last=last)), **options)


def sequence_numbers(venue):
    return [item["sequence_number"] for item in venue.items("/v1/order-book/events")]


def test_pages_wait_unseen_until_the_last_gap_closes(venue):
    waiting = [page(venue, 4, last=True), page(venue, 1)]
    assert [submission["status"] for submission in waiting] == ["ACTC", "ACTC"]
    (page_set,) = venue.items("/v1/page-sets")
    assert (page_set["status"], page_set["missing_pages"], page_set["last_page"]) == (
        "open",
        [2, 3],
        4,
    )
    assert sequence_numbers(venue) == []

    assert [page(venue, number)["status"] for number in (3, 2)] == ["ACTC", "ACPT"]
    assert [venue.status(submission) for submission in waiting] == ["ACPT", "ACPT"]
    assert sequence_numbers(venue) == [1, 2, 3, 4]
    assert [report["events"] for report in venue.items("/v1/order-book/reports")] == [4]


def test_any_error_rejects_a_page_which_can_be_sent_again(hub, venue):
    page(venue, 1)
    good, bad = m.new("A", m.event(venue.mic, 2)), m.new("B", m.event(venue.mic, 3, price="x"))
    assert page(venue, 2, good, bad, last=True)["status"] == "RJCT"
    assert page(venue, 2, good, last=True)["status"] == "ACPT"
    assert (sequence_numbers(venue), hub.unowned_events()) == ([1, 2], 0)


def test_a_repeat_is_harmless_and_other_content_is_refused(hub, venue):
    first, repeat = page(venue, 1), page(venue, 1)
    other = page(venue, 1, m.new("A", m.event(venue.mic, 9)))
    assert (repeat["status"], m.rules_of(other)) == ("ACTC", ["OBK-030"])
    assert first["page_set"] in other["findings"][0]["message"]
    page(venue, 2, last=True)
    assert venue.status(repeat) == "ACTC"
    page(venue, 1)
    assert (venue.status(repeat), sequence_numbers(venue), hub.unowned_events()) == (
        "ACPT",
        [1, 2],
        0,
    )


def test_a_late_copy_opens_no_set_until_its_reports_are_cancelled(venue):
    page(venue, 1)
    page(venue, 2, last=True)
    assert m.rules_of(page(venue, 1)) == ["OBK-031"]
    assert venue.items("/v1/page-sets", status="open") == []
    venue.cancel(venue.mic, "A").raise_for_status()
    assert page(venue, 1)["status"] == "ACTC"


@pytest.mark.parametrize("arrivals", [[(2, True), (3, False)], [(3, False), (2, True)]])
def test_no_page_comes_after_the_last(venue, arrivals):
    results = [page(venue, number, last=last) for number, last in arrivals]
    assert [m.rules_of(result) for result in results] == [[], ["HUB-009"]]


def test_a_set_applies_whole_or_not_at_all(hub, venue):
    venue.accept(m.simple_book(venue.mic, "TAKEN"))
    first = page(venue, 1, m.new("TAKEN", m.event(venue.mic, 5)))
    assert m.rules_of(page(venue, 2, last=True)) == ["OBK-033"]
    assert m.rules_of(venue.verdict(first)) == ["OBK-001"]
    assert (sequence_numbers(venue), hub.unowned_events()) == ([1], 0)


def test_giving_a_set_up_rejects_its_pages(hub, venue):
    waiting = page(venue, 1)
    address = f"/v1/page-sets/{waiting['page_set']}"
    assert [venue.delete(address).status_code for _ in range(2)] == [204, 409]
    assert m.rules_of(venue.verdict(waiting)) == ["OBK-032"]
    assert hub.unowned_events() == 0
    assert page(venue, 1)["page_set"] != waiting["page_set"]


def test_named_sets_stay_apart_and_hold_nothing_back(venue):
    page(venue, 1, page_set="one")
    page(venue, 1, m.new("B", m.event(venue.mic, 7)), page_set="two")
    venue.accept(m.simple_book(venue.mic, "C"))
    assert page(venue, 2, last=True, page_set="two")["status"] == "ACPT"
    assert [s["name"] for s in venue.items("/v1/page-sets", status="open")] == ["one"]


def test_racing_pages_form_one_set(venue):
    with ThreadPoolExecutor(10) as pool:
        results = list(pool.map(lambda n: page(venue, n, last=n == 10), range(1, 11)))
    assert {venue.verdict(result)["status"] for result in results} == {"ACPT"}
    assert sequence_numbers(venue) == list(range(1, 11))


def test_a_dry_run_of_the_closing_page_changes_nothing(venue):
    waiting = page(venue, 1)
    assert page(venue, 2, last=True, dry_run=True)["status"] == "ACPT"
    assert (venue.status(waiting), sequence_numbers(venue)) == ("ACTC", [])


def apply_replacement(venue, *numbers, **options):
    assert page(venue, 1, m.cancel("A"), **options)["status"] == "ACTC"
    new = m.new("A", *(m.event(venue.mic, number) for number in numbers))
    assert page(venue, 2, new, last=True, **options)["status"] == "ACPT"


def test_a_late_copy_of_a_cancelling_page_cancels_nothing(venue):
    venue.accept(m.simple_book(venue.mic, "A"))
    apply_replacement(venue, 2)
    assert m.rules_of(page(venue, 1, m.cancel("A"))) == ["OBK-031"]
    assert page(venue, 2, m.new("B", m.event(venue.mic, 3)), last=True)["status"] == "ACTC"
    # Nor does it join the next book's set.
    copy = page(venue, 1, m.cancel("A"))
    assert "new page_set name" in copy["findings"][0]["message"]
    assert page(venue, 1, m.new("B", m.event(venue.mic, 1)))["status"] == "ACPT"
    assert sequence_numbers(venue) == [2, 1, 3]


def test_a_corrections_unchanged_page_needs_a_new_name_or_a_set_about_the_same_reports(venue):
    venue.accept(m.simple_book(venue.mic, "A"))
    apply_replacement(venue, 2, page_set="first")
    assert m.rules_of(page(venue, 1, m.cancel("A"), page_set="first")) == ["OBK-031"]
    apply_replacement(venue, 3, page_set="second")
    page(venue, 2, m.new("A", m.event(venue.mic, 4)), last=True)
    assert (page(venue, 1, m.cancel("A"))["status"], sequence_numbers(venue)) == ("ACPT", [4])


@pytest.mark.parametrize("fault", ["none", "in an event", "cut off"])
def test_pages_of_two_versions_are_never_spliced(venue, fault):
    old = page(venue, 1)
    events = m.event(venue.mic, 1), m.event(venue.mic, 2, price="x" if "event" in fault else "1")
    regenerated = m.xml(m.book(venue.mic, m.new("A", *events), page=1))
    result = venue.submit(regenerated[:-200] if fault == "cut off" else regenerated)
    assert "OBK-030" in m.rules_of(result)
    assert page(venue, 2, m.new("A", m.event(venue.mic, 3)), last=True)["status"] == "ACTC"
    assert (venue.status(old), sequence_numbers(venue)) == ("ACTC", [])
    assert [s["disputed_pages"] for s in venue.items("/v1/page-sets")] == [[1]]
    assert (page(venue, 1)["status"], sequence_numbers(venue)) == ("ACPT", [1, 3])


def test_a_page_with_one_more_event_is_another_version_even_if_that_event_is_spoilt(venue):
    event = m.event(venue.mic, 1)
    page(venue, 1, m.new("A", event))
    page(venue, 1, m.new("A", event, m.event(venue.mic, 2, price="x")))
    assert [s["disputed_pages"] for s in venue.items("/v1/page-sets")] == [[1]]


def test_a_version_with_more_pages_disputes_the_old_last_page(venue):
    page(venue, 2, last=True)
    page(venue, 3, last=True)
    assert (page(venue, 1)["status"], sequence_numbers(venue)) == ("ACTC", [])


def test_a_set_warns_when_it_overrides_a_later_change(venue):
    venue.accept(m.simple_book(venue.mic, "A"))
    first = page(venue, 1, m.cancel("A"))
    venue.accept(m.xml(m.book(venue.mic, m.cancel("A"), m.new("A", m.event(venue.mic, 7)))))
    closing = page(venue, 2, last=True)
    assert [m.rules_of(venue.verdict(each)) for each in (first, closing)] == [["OBK-034"]] * 2
    assert sequence_numbers(venue) == [2]


def test_a_late_copy_joins_no_set_that_names_none_of_its_own_reports(venue):
    for name in "AB":
        venue.accept(m.simple_book(venue.mic, name))
    page(venue, 1, m.cancel("A"), m.new("A", m.event(venue.mic, 2)))
    page(venue, 2, m.cancel("B"), last=True)
    venue.accept(m.simple_book(venue.mic, "B"))
    page(venue, 1, m.cancel("A"), m.new("A", m.event(venue.mic, 3)))
    assert m.rules_of(page(venue, 2, m.cancel("B"), last=True)) == ["OBK-031"]
