"""The list of submissions can leave out the tape's flood, and all that went well."""

import gzip

import psycopg

from app.intake.tables import OFF_THE_TAPE, WITH_ERRORS
from app.tape.store import MESSAGE_TYPES
from tests.support import messages as m


def test_the_tape_and_errors_are_filters(venue):
    mic = venue.mic
    half = m.book(mic, m.new("A", m.event(mic, 2)), m.cancel("UNKNOWN"))
    files = {
        "book": m.simple_book(mic),
        "half": m.xml(half),
        "unreadable": b"<nothing/>",
        "corrupt": gzip.compress(m.simple_book(mic))[:-20],
        "trade": m.xml(m.tape(m.trade(venue=mic))),
        "bad trade": m.xml(m.tape(m.trade("T2", price="x", venue=mic))),
    }
    names = {venue.submit(content)["id"]: name for name, content in files.items()}

    def listed(**filters):
        return [names[each["id"]] for each in venue.items("/v1/submissions", limit=2, **filters)]

    assert listed() == listed(with_errors=False) == [*files][::-1]
    assert listed(tape=True) == ["bad trade", "trade"]
    assert listed(tape=False) == ["corrupt", "unreadable", "half", "book"]
    assert listed(with_errors=True) == ["bad trade", "corrupt", "unreadable", "half"]
    assert listed(with_errors=True, tape=False) == ["corrupt", "unreadable", "half"]


def test_each_filter_has_an_index_that_holds_no_good_tape_message(hub):
    indexes = {"submissions_off_the_tape": OFF_THE_TAPE, "submissions_with_errors": WITH_ERRORS}
    for index, condition in indexes.items():
        query = f"SELECT id FROM submissions WHERE {condition} ORDER BY number DESC LIMIT 100"
        # Postgres would rightly read so small a table whole, if it knew its size.
        with psycopg.connect(hub.database_url, options="-c enable_seqscan=off") as connection:
            assert index in str(connection.execute(f"EXPLAIN {query}").fetchall())
    assert all(each.identifier in str(OFF_THE_TAPE) for each in MESSAGE_TYPES)
