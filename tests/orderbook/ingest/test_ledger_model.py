"""Random submits, replacements, cancels, pages, retries and exports agree with a plain ledger."""

import random

import pytest

from tests.supervision.test_verify import differences
from tests.support import messages as m
from tests.support.ledger_model import (
    NAMES,
    Ledger,
    advice_of,
    exported,
    message,
    random_changes,
)


def paginate(changes, chance):
    """Cuts only inside a report, so that no two reports with one RptId meet across a page."""
    pages = [[]]
    for name, numbers in changes:
        cut = chance.randrange(len(numbers)) if numbers else 0
        if cut:
            pages[-1].append((name, numbers[:cut]))
            pages.append([])
        pages[-1].append((name, numbers and numbers[cut:]))
    return pages


class Sender:
    """Two keys of one entity. It learns what is active from status advices alone."""

    def __init__(self, hub, venue, chance):
        self.keys, self.mic, self.chance = [venue, hub.venue(venue.mic)], venue.mic, chance
        self.believed, self.ledger, self.sent = {}, Ledger(), []

    @property
    def key(self):
        return self.chance.choice(self.keys)

    def learn(self, changes, submission):
        status, parts = advice_of(self.key, submission)
        for index, (name, numbers) in enumerate(changes if status != "RJCT" else ()):
            own = [verdict for other, verdict in parts if other == name]
            place = sum(other == name for other, _ in changes[:index])
            if "RJCT" in own and own[place] == "RJCT":
                continue
            self.believed.pop(name) if numbers is None else self.believed.update({name: numbers})

    def submit(self):
        """Several messages, each sent before the last has its verdict."""
        waiting = []
        for _ in range(self.chance.choice((1, 1, 3))):
            changes, key = random_changes(self.chance, invalid=0.3), self.key
            headers = {"Idempotency-Key": str(self.chance.random())}
            headers |= self.chance.choice([{}, {"Prefer": "respond-async"}])
            content, replace = message(self.mic, changes), self.chance.random() < 0.4
            submission = key.submit(content, headers, replace=replace)
            waiting.append((changes, key, content, headers, replace, submission))
        for changes, key, content, headers, replace, submission in waiting:
            result = key.verdict(submission)
            assert result["status"] == self.ledger.apply(changes, replace=replace), changes
            self.learn(changes, result)
            self.sent.append((key, content, headers, result))

    def cancel(self):
        changes = [(self.chance.choice(NAMES), None)]
        reply = self.key.cancel(self.mic, changes[0][0])
        assert reply.is_success is (self.ledger.apply(changes) == "ACPT")
        self.learn(changes, reply.json().get("submission") or reply.json())

    def new_book(self, name, cancels_alone=False):
        """Changes that the ledger takes, and their two pages."""
        first = self.chance.randint(1, 10**6)
        head = [(name, None)] * (name in self.ledger.active)
        one, two = [first], [first + 1, first + 2]
        pages = [[*head, (name, one)], [(name, two)]]
        if head and cancels_alone:
            pages = [head, [(name, one + two)]]
        return [*head, (name, one + two)], self.numbered(pages)

    def numbered(self, pages):
        return [
            message(self.mic, page, page=number, last=number == len(pages))
            for number, page in enumerate(pages, 1)
        ]

    def send_set(self, changes, pages, replace=False):
        name, pages = str(self.chance.random()), self.chance.sample(pages, len(pages))
        arrivals = [*pages[:-1], *pages[:-1][:1], pages[-1]]
        results = [self.key.submit(page, page_set=name, replace=replace) for page in arrivals]
        expected = self.ledger.apply(changes, whole=True, replace=replace)
        assert {self.key.status(result) for result in results} == {expected}
        self.learn(changes, results[-1])
        return name

    def pages(self):
        changes = random_changes(self.chance, invalid=0)
        pages = self.numbered(paginate(changes, self.chance))
        self.send_set(changes, pages, replace=self.chance.random() < 0.4)

    def late_page(self):
        changes, pages = self.new_book(self.chance.choice(NAMES), cancels_alone=True)
        name = self.send_set(changes, pages)
        again = self.chance.choice([{}, {"page_set": name}])
        assert m.rules_of(self.key.submit(self.chance.choice(pages), **again)) == ["OBK-031"]

    def regenerated_pages(self):
        name = self.chance.choice(NAMES)
        (old_changes, old), (changes, new) = self.new_book(name), self.new_book(name)
        waiting = self.key.submit(old[0])
        assert self.key.submit(new[0])["status"] == "RJCT"
        if self.chance.random() < 0.5:
            assert self.key.submit(old[1])["status"] == "ACTC"
            result = self.key.submit(old[0])
            assert result["status"] == self.ledger.apply(old_changes)
            return self.learn(old_changes, result)
        assert self.key.submit(new[1])["status"] == "ACTC"
        self.key.delete(f"/v1/page-sets/{waiting['page_set']}").raise_for_status()
        return self.send_set(changes, new)

    def retry(self):
        for key, content, headers, first in self.chance.sample(self.sent, min(len(self.sent), 1)):
            assert key.submit(content, headers, replace=first["replace"]) == first

    def export(self):
        position = self.chance.randrange(len(self.ledger.states))
        found = exported(self.key, as_of=position, page_size=self.chance.randint(1, 5))
        assert list(found.items()) == list(self.ledger.states[position].items())


@pytest.mark.parametrize("seed", range(4))
def test_the_hub_and_the_senders_belief_agree_with_the_model(hub, venue, seed):
    chance = random.Random(seed)
    sender = Sender(hub, venue, chance)
    actions = [sender.submit] * 3 + [sender.cancel, sender.pages, sender.retry, sender.export]
    for _ in range(60):
        chance.choice([*actions, sender.late_page, sender.regenerated_pages])()
        assert sender.believed == sender.ledger.active
    assert (exported(venue), hub.unowned_events()) == (sender.ledger.active, 0)
    assert venue.items("/v1/page-sets", status="open") == []
    assert len(sender.ledger.states) > 10
    assert differences(hub.database_url, entity=venue.mic) == ""
