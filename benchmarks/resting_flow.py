"""One instrument whose orders rest for hours, and about a third of them until the close."""

from tests.support.order_flow import OrderFlow


class RestingFlow(OrderFlow):
    def __init__(self, venue, day, events, seed):
        super().__init__(venue, day, events, instruments=1, seed=seed)
        self._resting = []

    def _next(self, book, now):
        chance, resting = self._random, self._resting
        if self._count < self._events // 4 or chance.random() < 0.47:
            order = self._enter(book, now)
            book.resting.clear()
            away = chance.randrange(500)
            order.cents += away if order.side == "SELL" else -away
            resting.append(order)
            return self._event(book, order, "NEWO", now)
        place = chance.randrange(len(resting))
        resting[place], resting[-1] = resting[-1], resting[place]
        order = resting.pop()
        order.remaining = 0
        return self._event(book, order, "CAME", now)
