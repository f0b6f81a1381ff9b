"""The layer between the socket and the routes: connections, middleware, metrics and wake-ups."""
