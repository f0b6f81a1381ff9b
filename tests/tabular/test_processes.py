from app.intake.offline import check_file
from app.iso20022.definitions import ORDER_BOOK
from app.iso20022.items import Limits
from app.reference.data import packaged
from app.rules.catalogue import CATALOGUE
from app.rules.engine.declaration import RULE_SETS
from app.tabular.options import TableOptions
from tests.tabular import support as t


def test_a_table_has_the_same_outcome_with_any_number_of_processes(monkeypatch):
    monkeypatch.setattr(RULE_SETS[ORDER_BOOK], "batch_records", 20)
    header, first, *_ = t.example()
    rows = [header, *([first[0], n, *first[2:5], f"O{n}", *first[6:]] for n in range(1, 131))]
    rows = t.edited(rows, 50, side="X")
    # An unknown code is named once, though it stands in blocks that several processes convert.
    for row in (70, 90, 125):
        rows = t.edited(rows, row, event_type="NEW0")
    alone = t.checked(rows)
    assert [finding.row for finding in alone.findings.kept] == [50, 70]
    content, options = t.text_of(rows).encode(), TableOptions.of(t.NAMED)
    for processes in (1, 2, 3):
        assert (
            check_file(iter([content]), packaged(), CATALOGUE, Limits(), processes, options)
            == alone
        )
