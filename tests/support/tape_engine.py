"""Runs the tape's engine without a database. As a script it runs under the second release too."""

import sys
from collections import defaultdict

import orjson

from app.tape.engine import inputs
from app.tape.engine.book import Book
from app.tape.engine.memory import Memory
from app.tape.engine.step import Step

NOW = 2 * 10**18


class _Trades(defaultdict):
    def prepare(self, keys):
        pass

    def under(self, key):
        return self[key]

    def add(self, key, report):
        self[key].append(report)


def run(steps, checkpoint=({}, {})):
    """Takes steps of stored inputs. Returns the flat outputs and the new checkpoint, as JSON."""
    shared, books = orjson.loads(orjson.dumps(checkpoint))
    memory, outputs = Memory(_Trades(list), shared), []
    memory.books = {isin: Book.restored(isin, state) for isin, state in books.items()}
    for rows in steps:
        step = Step(memory, "XETR", 1, NOW, NOW)
        step.run([inputs.restored(row) for row in rows])
        outputs += [output.flat for output in step.outputs]
    books = {isin: book.state() for isin, book in memory.books.items()}
    return orjson.loads(orjson.dumps([outputs, [memory.state(), books]], list))


if __name__ == "__main__":
    sys.stdout.buffer.write(orjson.dumps(run(orjson.loads(sys.argv[1]))))
