"""A strict copy of an entity's reports, kept in step by `since`, and purges to try it with."""

from datetime import date

from app.database.engine import create_engine
from app.supervision import retention

EXPORT = "/v1/order-book/export"


class Copy:
    """Like a hub, it refuses a `New` of a name that it holds, and a `Cxl` of one that it lacks."""

    def __init__(self, client, entity):
        self.client, self.entity = client, entity
        self.reports, self.position = {}, None

    def update(self, page_size=100, between_pages=lambda: None):
        """Returns None, or the code with which the hub refused. A refusal empties the copy."""
        query = {"entity": self.entity, "format": "json", "page_size": page_size}
        since = {} if self.position is None else {"since": self.position}
        response, pages = self.client.get(EXPORT, params=query | since), []
        while response.status_code == 200:
            pages.append(response.json()["Document"]["OrdrBookRpt"])
            if "next" not in response.links:
                break
            between_pages()
            response = self.client.get(response.links["next"]["url"])
        if response.is_error:
            assert response.status_code in (404, 410), response.text
            self.reports, self.position = {}, None
            return response.json()["code"]
        _check_set(pages, page_size)
        self._apply(pages)
        self.position = int(response.headers["Ledger-Position"])
        return None

    def _apply(self, pages):
        last_new = None
        for page in pages:
            for place, report in enumerate(page["OrdrRpt"]):
                if "Cxl" in report:
                    assert last_new is None
                    del self.reports[report["Cxl"]["RptId"]]
                    continue
                name, events = report["New"]["RptId"], report["New"]["Ordr"]
                runs_on = place == 0 and name == last_new
                assert runs_on or name not in self.reports
                numbers = [int(event["OrdrIdData"]["SeqNb"]) for event in events]
                self.reports.setdefault(name, []).extend(numbers)
                last_new = name


def _check_set(pages, page_size):
    for number, page in enumerate(pages, 1):
        header = page["RptHdr"]
        assert header["MsgPgntn"] == {"PgNb": str(number), "LastPgInd": number == len(pages)}
        assert header["RptgPrd"] == pages[0]["RptHdr"]["RptgPrd"]
        records = sum(len(each["New"]["Ordr"]) if "New" in each else 1 for each in page["OrdrRpt"])
        assert records == int(header["NbRcrds"]) <= page_size


def age(hub, entity):
    """Dates all that the entity has sent so far back to a month that may be purged."""
    # The lock keeps the hub from merging blocks meanwhile.
    hub.sql(
        f"""LOCK order_blocks;
        SELECT add_order_month('2019-05-01') WHERE to_regclass('order_blocks_2019_05') IS NULL;
        UPDATE order_blocks SET month = '2019-05-01' WHERE entity = '{entity}';
        UPDATE order_report_parts SET month = '2019-05-01' WHERE entity = '{entity}';
        UPDATE page_sets SET opened_at = '2019-05-09' WHERE entity = '{entity}';
        UPDATE submissions SET received_at = '2019-05-09' WHERE entity = '{entity}'"""
    )


def purge(hub):
    engine = create_engine(hub.database_url)
    with engine.begin() as connection:
        retention.purge(connection, date(2019, 6, 1), "test")
    engine.dispose()
