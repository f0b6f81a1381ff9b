"""A plain in-memory ledger, and seeded random changes to try against it."""

from tests.support import messages as m

NAMES = ("A", "B", "C", "D/1")


class Ledger:
    """A change is (RptId, sequence numbers), with None for a `Cxl`. A 0 makes a report invalid."""

    def __init__(self):
        self.states = [{}]

    @property
    def active(self):
        return self.states[-1]

    def apply(self, changes, whole=False):
        """The status that the hub must give."""
        active, verdicts = dict(self.active), []
        for index, (name, numbers) in enumerate(changes):
            if numbers is None:
                following = next(
                    (later for other, later in changes[index + 1 :] if other == name), None
                )
                verdicts.append(name in active and 0 not in (following or ()))
                if verdicts[-1]:
                    del active[name]
            else:
                verdicts.append(name not in active and 0 not in numbers)
                if verdicts[-1]:
                    active[name] = numbers
        if not any(verdicts) or (whole and not all(verdicts)):
            return "RJCT"
        self.states.append(active)
        return "ACPT" if all(verdicts) else "PART"


def random_changes(chance, largest=4, invalid=0.15):
    def change():
        if chance.random() < 0.45:
            return chance.choice(NAMES), None
        first = chance.randint(1, 1000)
        numbers = list(range(first, first + chance.choice((1, 2, largest))))
        return chance.choice(NAMES), numbers + [0] * (chance.random() < invalid)

    return [change() for _ in range(chance.randint(1, 3))]


def message(mic, changes, **page):
    reports = (
        m.cancel(name)
        if numbers is None
        else m.new(name, *(m.event(mic, number) for number in numbers))
        for name, numbers in changes
    )
    return m.xml(m.book(mic, *reports, **page), between="")


def exported(client, /, **params):
    reports = m.exported_reports(client.pages(format="json", **params))
    return {
        name: [int(event["OrdrIdData"]["SeqNb"]) for event in events]
        for name, events in reports.items()
    }
