"""Uploads order books to a real hub, scans them, and reads the alerts."""

from datetime import date

from tests.support.published import shared_data
from tests.support.tools import eventually
from tests.surveillance.simulation.days import DATES
from tests.surveillance.simulation.market import VENUES
from tests.surveillance.simulation.messages import messages
from tests.surveillance.simulation.scoring import Alert

_AAPL_DAY = date(2012, 6, 21)
_LONGEST_SCAN_SECONDS = 1800


def upload(hub, days):
    """Sends the days as their venues would. Returns an authority that may read all the venues."""
    venues = hub.venue(*VENUES)
    for message in messages(days):
        submission = venues.submit(message)
        assert (submission["status"], submission["findings"]) == ("ACPT", []), submission
    return hub.authority("DE", *VENUES)


def scan(authority, first_day=DATES[0], last_day=DATES[-1]):
    """Runs a scan to its end, and returns it with its alerts."""
    period = {"from": str(first_day), "to": str(last_day)}
    started = authority.post("/v1/surveillance/scans", json=period).raise_for_status().json()
    path = f"/v1/surveillance/scans/{started['id']}"
    eventually(lambda: authority.read(path)["status"] != "running", _LONGEST_SCAN_SECONDS)
    finished = authority.read(path)
    assert finished["status"] == "done", finished
    return finished, authority.items("/v1/surveillance/alerts", scan=started["id"], limit=100)


def scan_real_flow(hub):
    """Scans LOBSTER's AAPL sample. Its participants were filled in, so they have no intent."""
    hub.venue("XNAS").accept(shared_data("aapl-orders.auth113.xml.gz"))
    return scan(hub.authority("US"), _AAPL_DAY, _AAPL_DAY)


def for_scoring(alerts):
    return [
        Alert(
            a["indicator"], a["participant"], a["isin"], date.fromisoformat(a["day"]), a["summary"]
        )
        for a in alerts
    ]
