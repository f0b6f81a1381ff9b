"""The code sets of all messages, as enums. A field of such a type takes only the listed codes.

Each class has the name of its type in the published XSD.
"""

from app.iso20022.model.base import Code


class AddressType2Code(Code):
    ADDR = "ADDR"
    PBOX = "PBOX"
    HOME = "HOME"
    BIZZ = "BIZZ"
    MLTO = "MLTO"
    DLVY = "DLVY"


class CopyDuplicate1Code(Code):
    CODU = "CODU"
    COPY = "COPY"
    DUPL = "DUPL"


class NamePrefix1Code(Code):
    DOCT = "DOCT"
    MIST = "MIST"
    MISS = "MISS"
    MADM = "MADM"


class NamePrefix2Code(Code):
    DOCT = "DOCT"
    MADM = "MADM"
    MISS = "MISS"
    MIST = "MIST"
    MIKS = "MIKS"


class NoReasonCode(Code):
    NORE = "NORE"


class OrderEventType1Code(Code):
    CAME = "CAME"
    CAMO = "CAMO"
    CHME = "CHME"
    CHMO = "CHMO"
    EXPI = "EXPI"
    FILL = "FILL"
    NEWO = "NEWO"
    PARF = "PARF"
    REMA = "REMA"
    REMO = "REMO"
    REMH = "REMH"
    REME = "REME"
    TRIG = "TRIG"
    RFQS = "RFQS"
    RFQR = "RFQR"


class OrderRestrictionType1Code(Code):
    SESR = "SESR"
    VFAR = "VFAR"
    VFCR = "VFCR"


class OrderStatus10Code(Code):
    ACTI = "ACTI"
    INAC = "INAC"
    SUSP = "SUSP"


class OrderStatus11Code(Code):
    FIRM = "FIRM"
    IMPL = "IMPL"
    INDI = "INDI"
    ROUT = "ROUT"


class OrderType3Code(Code):
    LMTO = "LMTO"
    STOP = "STOP"


class PartyExceptionType1Code(Code):
    AGGR = "AGGR"
    PNAL = "PNAL"


class PassiveOrAgressiveType1Code(Code):
    AGRE = "AGRE"
    PASV = "PASV"


class PreferredContactMethod1Code(Code):
    LETT = "LETT"
    MAIL = "MAIL"
    PHON = "PHON"
    FAXX = "FAXX"
    CELL = "CELL"


class PreferredContactMethod2Code(Code):
    MAIL = "MAIL"
    FAXX = "FAXX"
    LETT = "LETT"
    CELL = "CELL"
    ONLI = "ONLI"
    PHON = "PHON"


class PriceStatus1Code(Code):
    PNDG = "PNDG"
    NOAP = "NOAP"


class RegulatoryTradingCapacity1Code(Code):
    MTCH = "MTCH"
    DEAL = "DEAL"
    AOTC = "AOTC"


class ReportingMessageStatus1Code(Code):
    ACPT = "ACPT"
    ACTC = "ACTC"
    PART = "PART"
    RCVD = "RCVD"
    RJCT = "RJCT"
    RMDR = "RMDR"
    WARN = "WARN"
    INCF = "INCF"
    CRPT = "CRPT"


class ReportingRecordStatus1Code(Code):
    ACPT = "ACPT"
    ACPD = "ACPD"
    PDNG = "PDNG"
    RCVD = "RCVD"
    RJCT = "RJCT"
    RJPD = "RJPD"
    WARN = "WARN"


class SecurityStatus3Code(Code):
    ACTV = "ACTV"
    HALT = "HALT"
    RMOV = "RMOV"
    SUSP = "SUSP"


class Side6Code(Code):
    BUYI = "BUYI"
    SELL = "SELL"


class TradingSystemPhase1Code(Code):
    MACT = "MACT"
    COTR = "COTR"
    ODAU = "ODAU"
    OTSP = "OTSP"
    OMST = "OMST"
    SCAU = "SCAU"
    SIAU = "SIAU"
    SOAU = "SOAU"
    TROF = "TROF"
    TRSI = "TRSI"
    TROE = "TROE"
    UDUC = "UDUC"
    UAUC = "UAUC"


class TradingSystemPhase2Code(Code):
    MACT = "MACT"
    COTR = "COTR"
    ODAU = "ODAU"
    OTSP = "OTSP"
    OMST = "OMST"
    SCAU = "SCAU"
    SIAU = "SIAU"
    SOAU = "SOAU"
    UDUC = "UDUC"
    UAUC = "UAUC"


class TradingSystemStatus1Code(Code):
    ACTV = "ACTV"
    OTAG = "OTAG"
    POTG = "POTG"


class TradingSystemType1Code(Code):
    CLOB = "CLOB"
    HYBR = "HYBR"
    OTHR = "OTHR"
    PATS = "PATS"
    QDTS = "QDTS"
    RFQT = "RFQT"
    VOIC = "VOIC"


class TradingSystemType2Code(Code):
    CLOB = "CLOB"
    HYBR = "HYBR"
    OTHR = "OTHR"
    PATS = "PATS"
    QDTS = "QDTS"
    RFQT = "RFQT"


class TradingVenue2Code(Code):
    APPA = "APPA"
    CTPS = "CTPS"


class TradingVenue5Code(Code):
    SINT = "SINT"


class ValidityPeriodType1Code(Code):
    FOKV = "FOKV"
    GADV = "GADV"
    GASV = "GASV"
    GATV = "GATV"
    DAVY = "DAVY"
    GTCV = "GTCV"
    GTDV = "GTDV"
    GTSV = "GTSV"
    GTTV = "GTTV"
    IOCV = "IOCV"
