"""Holds the words that lead a newcomer through the API: its introduction, groups and summaries."""

INTRODUCTION = """\
Trading venues send their order books and daily totals to this hub. Authorities download and
question them, and subscribers read the consolidated tape.

**Authentication.** The hub's operator gives you a key. Send it with each request, in the header
`Authorization: Bearer KEY`. The key's role decides what you may do.

**A first call.** `GET /v1/submissions` lists the files that you may see. To send one, post its
bytes to the same address. Add `?dry_run=true` to have it checked without keeping it.

**Errors.** A refusal is a JSON object as in RFC 9457. Its `detail` says what to do. Programs should
match on its `code`, which does not change.

**Paging.** A list has `items` and `next`. To get the next page, pass `next` as `cursor`. On the
last page, `next` is null.

**Values.** Prices and quantities are strings, so that no digit is lost. If a read ignores one of
your parameters, the header `Ignored-Parameters` and the field `ignored_parameters` name it.
"""

# The groups stand in the order in which a newcomer needs them.
GROUPS = {
    "Submissions": "Send a file, and learn whether it was accepted and what is wrong with it.",
    "Order book": "Read and export order events, and see the book at any instant.",
    "Trading activity": "Read the daily totals, and compare them with the trades.",
    "Search": "Find an instrument, a party, an order or a trade by part of its id.",
    "Instruments": "Look up the instruments that the hub knows.",
    "Requests": "Ask a venue for its order data, also in another country.",
    "Surveillance": "Scan order books for signs of market abuse, and review the alerts.",
    "Tape": "Read the quotes, trades and statuses of all venues as one stream.",
    "Administration": "Manage keys, users and reference data, and read the audit trail.",
    "Service": "Check the hub's health, and fetch its rules, schemas and public key.",
}

# Any other operation's name already says what it does, as `list_submissions` does.
_SUMMARIES = {
    "submit": "Send a message or a table",
    "submit_file": "Send a file's bytes",
    "get_advice": "Get the verdict as an ISO 20022 message",
    "get_original": "Download the file as it was sent",
    "get_excerpt": "Read some lines of a submitted file",
    "get_depth": "Get the order book at an instant",
    "list_top_of_book": "List each change of the best bid and offer",
    "get_timeline": "Get a day's prices and trades for a chart",
    "get_heat_map": "Get a day's depth for a heat map",
    "get_neighbours": "Find the events before and after an instant",
    "get_order_life": "Get all the events of one order",
    "list_members": "List each member's orders and trades by day",
    "list_activity": "List the daily totals",
    "export_activity": "Export the daily totals",
    "get_transparency": "Get an instrument's transparency figures",
    "get_ebbo": "Get the European best bid and offer",
    "list_quality": "List the quality of each contributor's data",
    "get_reconciliation": "Compare the daily totals with the trades",
    "list_coverage": "List the days that have data",
    "list_deliveries": "List the delivered and the missing days",
    "declare_nil": "Declare that a requested day had no events",
    "move_entity": "Move an entity to another country",
    "get_reference": "Describe the reference data in use",
    "get_reference_age": "Get the age of the reference data",
    "list_audit": "List the audit trail",
}


# Many routes share these parameters. A route may give one a description of its own.
PARAMETERS = {
    "id": "The id that the hub gave to this item.",
    "name": "The item's name.",
    "entity": "The entity, such as XETR.",
    "isin": "The instrument's ISIN.",
    "book": "The id of one of the venue's order books.",
    "currency": "The code of a currency, such as EUR.",
    "member": "The id of a member of the venue.",
    "client": "The id of a client, or its pseudonym.",
    "side": "BUYI for orders to buy, or SELL for orders to sell.",
    "order_id": "The id that the venue gave to the order.",
    "transaction_id": "The id that the venue gave to the trade.",
    "report_id": "The id that the venue gave to the report, its RptId.",
    "at": "An instant, such as 2026-03-02T09:00:00.5Z.",
    "levels": "The most prices to return on each side of the book.",
    "status": "Lists only the items that have this status.",
    "message_type": "Lists only the messages of this type, such as auth.113.001.01.",
    "rule": "Lists only the findings of the rule with this id.",
    "severity": "Lists only errors, or only warnings.",
    "lines": "The numbers of the lines, separated by commas.",
    "only_differences": "If true, the list has only the rows that do not match.",
    "newest_first": "If true, the list starts with the newest item.",
    "format": "The format of the reply.",
    "envelope": "Whether the message has its ISO 20022 header and wrapper.",
    "feed": "The kind of output, such as `ebbo` or `trades`.",
    "Last-Event-ID": "To resume a stream, give the id of the last event that you received.",
    "actor": "Who acted: an id, a name or an e-mail address.",
    "action": "What was done, such as `key.created`.",
    "subject": "The id of the item that the action was about.",
}


def summary_of(operation_id: str) -> str:
    """Returns the line that stands beside an operation's path."""
    return _SUMMARIES.get(operation_id, operation_id.replace("_", " ").capitalize())
