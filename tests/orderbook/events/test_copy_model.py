"""Copies that are kept in step by `since` equal a plain model, or are told to start afresh."""

import random
from collections import Counter
from itertools import count

import pytest

from app.access.pseudonyms import Pseudonyms
from tests.supervision.test_verify import differences
from tests.support import messages as m
from tests.support.copies import Copy, age, purge
from tests.support.requests import PERSON, ask, on_day, spanning, step

NAMES = ("A", "B", "C", PERSON)
DAYS = (m.DAY, "2026-03-03")
# What one request asks for. An event's sequence number tells which of these it belongs to.
TOPICS = [(isin, day) for isin in (m.ISIN, m.OTHER_ISIN) for day in DAYS]


def topic_of(number):
    return TOPICS[number % len(TOPICS)]


class World:
    """Makes each change in the hub, and in a model of the active reports and the requests."""

    def __init__(self, hub, venue, chance):
        self.hub, self.venue, self.mic, self.chance = hub, venue, venue.mic, chance
        self.asker, self.admin = hub.authority("FR"), hub.admin()
        self.reports, self.requests, self.aged = {}, {}, None
        # How often something happened after which the hub may tell a copy to start afresh.
        self.purges = self.changes_of_requests = 0
        self._numbers = count(len(TOPICS), len(TOPICS))
        ((secret,),) = hub.sql("SELECT secret FROM pseudonym_secret")
        self._pseudonym = Pseudonyms(secret, "NCA:FR", of_requests=True).of_report(PERSON)

    def seen_by(self, client):
        if client is self.venue:
            return dict(self.reports)
        topics, seen = set(self.requests.values()), {}
        for name, numbers in self.reports.items():
            if granted := [number for number in numbers if topic_of(number) in topics]:
                seen[self._pseudonym if name == PERSON else name] = granted
        return seen

    def change(self):
        often = [self.replace, self.replace, self.cancel, self.send_pages] * 2
        self.chance.choice([*often, self.begin_request, self.end_request, self.age_or_purge])()

    def replace(self):
        names = self.chance.sample(NAMES, self.chance.randint(1, 3))
        reports = [m.new(name, *self._new_events(name)) for name in names]
        self.venue.accept(spanning(self.mic, *DAYS, *reports), replace=True)

    def cancel(self):
        if names := self.chance.sample(sorted(self.reports), min(len(self.reports), 2)):
            self.venue.accept(spanning(self.mic, *DAYS, *map(m.cancel, names)))
        for name in names:
            del self.reports[name]

    def send_pages(self):
        name = self.chance.choice(NAMES)
        cancellation = [m.cancel(name)] * (name in self.reports)
        first, *rest = self._new_events(name)
        period = {"FrToDt": {"FrDt": DAYS[0], "ToDt": DAYS[1]}}
        pages = [
            m.book(self.mic, *cancellation, m.new(name, first), page=1, period=period),
            m.book(self.mic, m.new(name, *rest), page=2, last=True, period=period),
        ]
        self.chance.shuffle(pages)
        page_set = str(next(self._numbers))
        self.venue.submit(m.xml(pages[0]), page_set=page_set)
        self.venue.accept(m.xml(pages[1]), page_set=page_set)

    def begin_request(self):
        isin, day = self.chance.choice(TOPICS)
        is_limited = self.chance.random() < 0.5
        request = ask(self.asker, self.mic, isin, first=day, pseudonyms_only=is_limited)
        step(self.admin, request, "pass-on")
        self.requests[request["id"]] = isin, day
        self.changes_of_requests += 1

    def end_request(self):
        if not self.requests:
            return
        request = self.chance.choice(list(self.requests))
        if self.chance.random() < 0.5:
            step(self.asker, {"id": request}, "withdraw", reason="Done")
        else:
            self.hub.sql("UPDATE data_requests SET expires_at = now() WHERE id = %s", request)
        del self.requests[request]
        self.changes_of_requests += 1

    def age_or_purge(self):
        """The two alternate, so that a purge takes some reports and leaves later ones."""
        if self.aged is None:
            age(self.hub, self.mic)
            self.aged = dict(self.reports)
            return
        purge(self.hub)
        for name, numbers in self.aged.items():
            if self.reports.get(name) == numbers:
                del self.reports[name]
        self.aged, self.purges = None, self.purges + 1

    def _new_events(self, name):
        size = self.chance.randint(2, 4)
        numbers = [next(self._numbers) + self.chance.randrange(len(TOPICS)) for _ in range(size)]
        self.reports[name] = numbers
        return [on_day(self.mic, n, topic_of(n)[1], topic_of(n)[0]) for n in numbers]


@pytest.mark.parametrize("seed", range(2))
def test_a_copy_equals_what_its_caller_may_see_or_is_told_to_start_afresh(hub, venue, seed):
    chance = random.Random(seed)
    world = World(hub, venue, chance)
    world.begin_request(), world.begin_request()
    copies = [Copy(venue, venue.mic), Copy(world.asker, venue.mic)]
    outcomes, purges_known = Counter(), dict.fromkeys(copies, 0)
    changes_told = world.changes_of_requests

    def between_pages():
        if chance.random() < 0.25:
            world.change()

    for _ in range(30):
        world.change()
        for copy in chance.sample(copies, chance.randint(1, 2)):
            expected, had_position = world.seen_by(copy.client), copy.position is not None
            purges, changes, requests = world.purges, world.changes_of_requests, {*world.requests}
            refusal = copy.update(chance.randint(1, 4), between_pages)
            outcomes[refusal or ("since" if had_position else "afresh")] += 1
            if refusal is None:
                assert copy.reports == expected
            # Each refusal must have a cause, or a hub that always refused would pass.
            elif refusal == "purged":
                assert world.purges > purges_known[copy]
            elif refusal == "not_found":
                assert (copy.client, world.requests) == (world.asker, {})
            else:
                assert (refusal, copy.client) == ("requests_changed", world.asker)
                if requests <= world.requests.keys():
                    assert had_position
                    assert changes > changes_told
                    changes_told = changes
            purges_known[copy] = purges
    assert outcomes["since"] > 15
    assert min(outcomes["requests_changed"], world.purges) > 0
    if world.aged is not None:
        world.age_or_purge()
    assert differences(hub.database_url, entity=venue.mic) == ""
