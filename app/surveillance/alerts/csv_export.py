"""Writes alerts as a CSV file, with one row for each and without their episodes."""

from collections.abc import Iterator

from app.access.scope import Caller
from app.hub import Hub
from app.surveillance.alerts.queries import AlertFilter, page_of_alerts
from app.surveillance.alerts.schemas import Alert
from app.web.responses.file_formats import Column, csv_file
from app.web.responses.paging import Paging

_AT_ONCE = 1000
_COLUMNS = [
    *map(Column, ("id", "indicator", "isin")),
    Column("day", "date"),
    *map(Column, ("participant", "counterparties", "venues", "entities")),
    Column("score", "integer"),
    *map(Column, ("summary", "measures")),
    Column("episode_count", "integer"),
    *map(Column, ("status", "status_note", "reviewed_at", "reviewed_by", "review_reason")),
    Column("data_changed", "boolean"),
    *map(Column, ("data_note", "scan")),
]


def alerts_as_csv(hub: Hub, caller: Caller, wanted: AlertFilter) -> Iterator[bytes]:
    """Yields a file of all the matching alerts, highest score first."""

    def batches() -> Iterator[list[list[object]]]:
        cursor: str | None = ""
        while cursor is not None:
            paging = Paging(_AT_ONCE, cursor)
            page = page_of_alerts(hub, caller, wanted, paging, with_episodes=False)
            yield [_row(alert) for alert in page.items]
            cursor = page.next

    return csv_file(_COLUMNS, batches())


def _row(alert: Alert) -> list[object]:
    cells = alert.model_dump(mode="json")
    cells |= {name: " ".join(cells[name]) for name in ("counterparties", "venues", "entities")}
    cells["measures"] = "; ".join(
        f"{each.name}: {each.value} ({each.comparison} {each.threshold} {each.unit})"
        for each in alert.measures
    )
    for last in cells["reviews"][-1:]:
        cells.update(reviewed_at=last["at"], reviewed_by=last["by"], review_reason=last["reason"])
    return [cells.get(column.name) for column in _COLUMNS]
