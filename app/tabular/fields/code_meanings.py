"""Says in a few words what each code of RTS 24 means, for a person who must choose among them."""

CODE_MEANINGS = {
    # Trading capacity
    "DEAL": "dealing on own account",
    "MTCH": "matched principal",
    "AOTC": "any other capacity",
    # Validity period
    "DAVY": "good for the day",
    "GTCV": "good till cancelled",
    "GTTV": "good till a time",
    "GTDV": "good till a date",
    "GTSV": "good till a date and time",
    "GATV": "good after a time",
    "GADV": "good after a date",
    "GASV": "good after a date and time",
    "IOCV": "immediate or cancel",
    "FOKV": "fill or kill",
    # Order restriction
    "SESR": "good for the closing price crossing session",
    "VFAR": "valid for auction",
    "VFCR": "valid for continuous trading only",
    # Event type
    "NEWO": "new order",
    "TRIG": "triggered",
    "REME": "replaced by the member",
    "REMA": "replaced by the venue's systems",
    "REMH": "replaced by the venue's staff",
    "CHME": "status changed by the member",
    "CHMO": "status changed by the venue",
    "CAME": "cancelled by the member",
    "CAMO": "cancelled by the venue",
    "REMO": "rejected",
    "EXPI": "expired",
    "PARF": "partially filled",
    "FILL": "filled",
    "RFQS": "request for quote",
    "RFQR": "response to a request for quote",
    # Order type classification, and side
    "LMTO": "limit order",
    "STOP": "stop order",
    "BUYI": "buy",
    "SELL": "sell",
    # Notations of a price or a quantity
    "MONE": "monetary value",
    "PERC": "percentage",
    "YIEL": "yield",
    "BAPO": "basis points",
    "UNIT": "number of units",
    "NOML": "nominal value",
    # Order status
    "ACTI": "active",
    "INAC": "inactive",
    "SUSP": "suspended",
    "FIRM": "firm quote",
    "INDI": "indicative quote",
    "IMPL": "implied strategy order",
    "ROUT": "routed to another venue",
    # Trades
    "PASV": "passive",
    "AGRE": "aggressive",
    "PNDG": "the price is pending",
    "NOAP": "no price applies",
}
