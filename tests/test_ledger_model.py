"""Random submits, cancels, pages, retries and exports agree with a plain in-memory ledger."""

import random

import pytest

from tests.support.ledger_model import NAMES, Ledger, exported, message, random_changes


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


@pytest.mark.parametrize("seed", range(4))
def test_the_hub_agrees_with_the_model(hub, venue, seed):
    chance, ledger, sent = random.Random(seed), Ledger(), []
    for step in range(70):
        action = chance.choice(["submit", "submit", "cancel", "pages", "retry", "export"])
        if action == "submit":
            changes = random_changes(chance)
            headers = {"Idempotency-Key": str(step)} | chance.choice(
                [{}, {"Prefer": "respond-async"}]
            )
            result = venue.verdict(venue.submit(content := message(venue.mic, changes), headers))
            assert result["status"] == ledger.apply(changes)
            sent.append((content, headers, result))
        elif action == "cancel":
            name = chance.choice(NAMES)
            assert venue.cancel(venue.mic, name).is_success is (
                ledger.apply([(name, None)]) == "ACPT"
            )
        elif action == "pages":
            changes = random_changes(chance, invalid=0)
            pages = list(enumerate(paginate(changes, chance), 1))
            chance.shuffle(pages)
            arrivals = [*pages[:-1], *pages[:-1][:1], pages[-1]]
            results = [
                venue.submit(message(venue.mic, page, page=n, last=n == len(pages)))
                for n, page in arrivals
            ]
            assert {venue.status(result) for result in results} == {
                ledger.apply(changes, whole=True)
            }
        elif action == "retry" and sent:
            content, headers, first = chance.choice(sent)
            assert venue.submit(content, headers) == first
        elif action == "export":
            position = chance.randrange(len(ledger.states))
            found = exported(venue, as_of=position, page_size=chance.randint(1, 5))
            assert list(found.items()) == list(ledger.states[position].items())
    assert (exported(venue), hub.unowned_events()) == (ledger.active, 0)
    assert len(ledger.states) > 10
