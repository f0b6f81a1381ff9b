"""No thread of Arrow's enters Python while a table is read.

Such a thread may still be at work when a command ends. If it then asks for the interpreter's lock,
the process aborts. That happens only now and then, so this test looks for the cause.
"""

import sys

import pyarrow.parquet as pq
from pyarrow import csv

from tests.support.tools import ROOT, run

# Python gives a foreign thread a new state each time that it enters, and numbers all states in
# turn. The script runs in a process of its own, where nothing else starts a thread.
COUNT_ENTRIES = """
import ctypes, sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from app.intake.offline import Conversion
from app.iso20022.items import Limits
from app.tabular.options import TableOptions

api = ctypes.pythonapi
api.PyThreadState_Get.restype = ctypes.c_void_p
api.PyThreadState_GetID.argtypes = [ctypes.c_void_p]

def number_of_a_new_thread():
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(lambda: api.PyThreadState_GetID(api.PyThreadState_Get())).result()

options = TableOptions.of({"entity": "XETR", "report_id": "R"})
for name in sys.argv[1:]:
    content, before = Path(name).read_bytes(), number_of_a_new_thread()
    for _ in range(10):
        assert not Conversion(lambda: iter([content]), Limits(), options).findings.errors
    print(number_of_a_new_thread() - before - 1)
"""


def test_no_thread_of_arrows_enters_python(tmp_path):
    table, parquet = ROOT / "examples/order-events.csv", tmp_path / "events.parquet"
    headings = table.read_text().splitlines()[0].split(",")
    as_text = csv.ConvertOptions(column_types=dict.fromkeys(headings, "string"))
    pq.write_table(csv.read_csv(table, convert_options=as_text), parquet)
    workbook = ROOT / "tests/tabular/saved_by_libreoffice/order-events.xlsx"
    entries = run(sys.executable, "-c", COUNT_ENTRIES, table, parquet, workbook, cwd=ROOT)
    assert entries.split() == ["0", "0", "0"]
