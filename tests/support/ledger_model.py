"""A plain in-memory ledger, and seeded random changes to try against it."""

from tests.support import messages as m

NAMES = ("A", "B", "C", "D/1")
# In a report's sequence numbers: an invalid event, and a `New` tag that is misspelt.
BAD_EVENT, BAD_TAG = 0, -1


class Ledger:
    """A change is (RptId, sequence numbers), with None for a `Cxl`."""

    def __init__(self):
        self.states = [{}]

    @property
    def active(self):
        return self.states[-1]

    def apply(self, changes, whole=False, replace=False):
        """The status that the hub must give."""
        active, verdicts = dict(self.active), []
        for index, (name, numbers) in enumerate(changes):
            if numbers is None:
                verdicts.append(name in active and not _may_lose(name, changes, index, verdicts))
                if verdicts[-1]:
                    del active[name]
            else:
                earlier = [other for other, own in changes[:index] if BAD_TAG not in (own or ())]
                is_free = name not in active or (replace and name not in earlier)
                verdicts.append(is_free and min(numbers) > BAD_EVENT)
                if verdicts[-1]:
                    active.pop(name, None)
                    active[name] = numbers
        if not any(verdicts) or (whole and not all(verdicts)):
            return "RJCT"
        self.states.append(active)
        if not all(verdicts):
            return "PART"
        added = [numbers for name, numbers in changes if numbers and active.get(name) is numbers]
        return "WARN" if any([*active.values()].count(each) > 1 for each in added) else "ACPT"


def _may_lose(name, changes, index, verdicts):
    """Whether the `Cxl` at `index` could take away a report that the sender meant to replace."""
    news = [(at, other, numbers) for at, (other, numbers) in enumerate(changes) if numbers]
    own = [(at, numbers) for at, other, numbers in news if other == name and BAD_TAG not in numbers]
    if replacements := [numbers for at, numbers in own if at > index]:
        return BAD_EVENT in replacements[0]
    return any(BAD_TAG in numbers for *_, numbers in news) or not all(verdicts[at] for at, _ in own)


def random_changes(chance, largest=4, invalid=0.15):
    def change(name):
        if chance.random() < 0.45:
            return name, None
        first = chance.randint(1, 10**6)
        numbers = list(range(first, first + chance.choice((1, 2, largest))))
        faults = [chance.choice((BAD_EVENT, BAD_TAG))] * (chance.random() < invalid)
        return name, numbers + faults

    # Often one name throughout, which makes replacements and repeated cancellations.
    names = chance.choice((NAMES, [chance.choice(NAMES)]))
    return [change(chance.choice(names)) for _ in range(chance.randint(1, 4))]


def message(mic, changes, **page):
    def report(name, numbers):
        if numbers is None:
            return m.cancel(name)
        new = m.new(name, *(m.event(mic, number) for number in numbers if number != BAD_TAG))
        return {"new": new["New"]} if BAD_TAG in numbers else new

    return m.xml(m.book(mic, *(report(*change) for change in changes), **page), between="")


def exported(client, /, **params):
    reports = m.exported_reports(client.pages(format="json", **params))
    return {
        name: [int(event["OrdrIdData"]["SeqNb"]) for event in events]
        for name, events in reports.items()
    }


def advice_of(client, submission):
    """The message's status, and each (OrgnlRcrdId, Sts)."""
    advice = client.read(f"/v1/submissions/{submission['id']}/advice", format="json")
    (content,) = advice["Document"]["FinInstrmRptgStsAdvc"]["StsAdvc"]
    parts = [(part["OrgnlRcrdId"], part["Sts"]) for part in content.get("RcrdSts", ())]
    return content["MsgSts"]["Sts"], parts
