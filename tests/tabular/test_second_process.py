from app.intake.offline import check_file
from app.iso20022.items import Limits
from app.reference.data import packaged
from app.rules.catalogue import CATALOGUE
from app.tabular.options import TableOptions
from tests.tabular import support as t


def test_a_long_table_has_the_same_findings_when_a_second_process_reads_it():
    header, first, *_ = t.example()
    rows = [header, *([first[0], n, *first[2:5], f"O{n}", *first[6:]] for n in range(1, 13_001))]
    rows = t.edited(t.edited(rows, 9_000, side="X"), 12_500, event_type="NEW0")
    alone = t.checked(rows).findings.kept
    assert [finding.row for finding in alone] == [9_000, 12_500]
    chunks, options = iter([t.text_of(rows).encode()]), TableOptions.of(t.NAMED)
    assert check_file(chunks, packaged(), CATALOGUE, Limits(), 1, options).findings.kept == alone
