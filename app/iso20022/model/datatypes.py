"""The simple datatypes of all messages, under the names that the published XSDs give them.

Each is `str` or `bool`, annotated with an object from `simple_types` that holds its limits. Numbers
and dates are strings too, so that they are kept exactly as they were sent.
"""

from typing import Annotated

from app.iso20022.model import simple_types

ActiveCurrencyAnd13DecimalAmount_SimpleType = Annotated[
    str,
    simple_types.Number(
        "ActiveCurrencyAnd13DecimalAmount_SimpleType", digits=18, fraction=13, least=0
    ),
]
ActiveCurrencyCode = Annotated[
    str,
    simple_types.Identifier(
        "ActiveCurrencyCode", r"[A-Z]{3,3}", "a currency code of 3 capital letters"
    ),
]
ActiveOrHistoricCurrencyAndAmount_SimpleType = Annotated[
    str,
    simple_types.Number(
        "ActiveOrHistoricCurrencyAndAmount_SimpleType", digits=18, fraction=5, least=0
    ),
]
ActiveOrHistoricCurrencyCode = Annotated[
    str,
    simple_types.Identifier(
        "ActiveOrHistoricCurrencyCode", r"[A-Z]{3,3}", "a currency code of 3 capital letters"
    ),
]
AnyBICDec2014Identifier = Annotated[
    str,
    simple_types.Identifier(
        "AnyBICDec2014Identifier",
        r"[A-Z0-9]{4,4}[A-Z]{2,2}[A-Z0-9]{2,2}([A-Z0-9]{3,3}){0,1}",
        "a BIC of 8 or 11 characters",
    ),
]
AnyBICIdentifier = Annotated[
    str,
    simple_types.Identifier(
        "AnyBICIdentifier",
        r"[A-Z]{6,6}[A-Z2-9][A-NP-Z0-9]([A-Z0-9]{3,3}){0,1}",
        "a BIC of 8 or 11 characters",
    ),
]
BICFIDec2014Identifier = Annotated[
    str,
    simple_types.Identifier(
        "BICFIDec2014Identifier",
        r"[A-Z0-9]{4,4}[A-Z]{2,2}[A-Z0-9]{2,2}([A-Z0-9]{3,3}){0,1}",
        "a BIC of 8 or 11 characters",
    ),
]
BICFIIdentifier = Annotated[
    str,
    simple_types.Identifier(
        "BICFIIdentifier",
        r"[A-Z]{6,6}[A-Z2-9][A-NP-Z0-9]([A-Z0-9]{3,3}){0,1}",
        "a BIC of 8 or 11 characters",
    ),
]
BusinessMessagePriorityCode = Annotated[str, simple_types.SimpleType("BusinessMessagePriorityCode")]
CountryCode = Annotated[
    str,
    simple_types.Identifier("CountryCode", r"[A-Z]{2,2}", "a country code of 2 capital letters"),
]
DecimalNumber = Annotated[str, simple_types.Number("DecimalNumber", digits=18, fraction=17)]
DecimalNumberFraction5 = Annotated[
    str, simple_types.Number("DecimalNumberFraction5", digits=18, fraction=5)
]
Exact4AlphaNumericText = Annotated[
    str, simple_types.Identifier("Exact4AlphaNumericText", r"[a-zA-Z0-9]{4}", "4 letters or digits")
]
ExternalClearingSystemIdentification1Code = Annotated[
    str, simple_types.Text("ExternalClearingSystemIdentification1Code", 5)
]
ExternalFinancialInstitutionIdentification1Code = Annotated[
    str, simple_types.Text("ExternalFinancialInstitutionIdentification1Code", 4)
]
ExternalOrganisationIdentification1Code = Annotated[
    str, simple_types.Text("ExternalOrganisationIdentification1Code", 4)
]
ExternalPersonIdentification1Code = Annotated[
    str, simple_types.Text("ExternalPersonIdentification1Code", 4)
]
ExternalPostTradeBond1Code = Annotated[str, simple_types.Text("ExternalPostTradeBond1Code", 4)]
ExternalPostTradeDerivative1Code = Annotated[
    str, simple_types.Text("ExternalPostTradeDerivative1Code", 4)
]
ExternalPostTradeEquity1Code = Annotated[str, simple_types.Text("ExternalPostTradeEquity1Code", 4)]
ExternalValidationRuleIdentification1Code = Annotated[
    str, simple_types.Text("ExternalValidationRuleIdentification1Code", 4)
]
ISINOct2015Identifier = Annotated[
    str,
    simple_types.Identifier(
        "ISINOct2015Identifier",
        r"[A-Z]{2,2}[A-Z0-9]{9,9}[0-9]{1,1}",
        "an ISIN: 2 capital letters, 9 capital letters or digits, and a check digit",
    ),
]
ISODate = Annotated[str, simple_types.Date("ISODate")]
ISODateTime = Annotated[str, simple_types.DateTime("ISODateTime")]
ISONormalisedDateTime = Annotated[
    str, simple_types.DateTime("ISONormalisedDateTime", utc_only=True)
]
LEIIdentifier = Annotated[
    str,
    simple_types.Identifier(
        "LEIIdentifier",
        r"[A-Z0-9]{18,18}[0-9]{2,2}",
        "an LEI: 18 capital letters or digits, and 2 check digits",
    ),
]
MICIdentifier = Annotated[
    str,
    simple_types.Identifier(
        "MICIdentifier", r"[A-Z0-9]{4,4}", "a MIC of 4 capital letters or digits"
    ),
]
Max4Text = Annotated[str, simple_types.Text("Max4Text", 4)]
Max5NumericText = Annotated[
    str, simple_types.Identifier("Max5NumericText", r"[0-9]{1,5}", "1 to 5 digits")
]
Max15NumericText = Annotated[
    str, simple_types.Identifier("Max15NumericText", r"[0-9]{1,15}", "1 to 15 digits")
]
Max16Text = Annotated[str, simple_types.Text("Max16Text", 16)]
Max35Text = Annotated[str, simple_types.Text("Max35Text", 35)]
Max50Text = Annotated[str, simple_types.Text("Max50Text", 50)]
Max52Text = Annotated[str, simple_types.Text("Max52Text", 52)]
Max70Text = Annotated[str, simple_types.Text("Max70Text", 70)]
Max128Text = Annotated[str, simple_types.Text("Max128Text", 128)]
Max140Text = Annotated[str, simple_types.Text("Max140Text", 140)]
Max256Text = Annotated[str, simple_types.Text("Max256Text", 256)]
Max350Text = Annotated[str, simple_types.Text("Max350Text", 350)]
Max2048Text = Annotated[str, simple_types.Text("Max2048Text", 2048)]
Number = Annotated[str, simple_types.Number("Number", digits=18, fraction=0)]
PercentageRate = Annotated[str, simple_types.Number("PercentageRate", digits=11, fraction=10)]
PhoneNumber = Annotated[
    str,
    simple_types.Identifier(
        "PhoneNumber", r"\+[0-9]{1,3}-[0-9()+\-]{1,30}", "a phone number such as +49-69-1234"
    ),
]
PlusOrMinusIndicator = Annotated[bool, simple_types.Indicator("PlusOrMinusIndicator")]
PositiveNumber = Annotated[
    str, simple_types.Number("PositiveNumber", digits=18, fraction=0, least=1)
]
SignatureEnvelope = Annotated[
    str, simple_types.AnyXml("SignatureEnvelope", "http://www.w3.org/2000/09/xmldsig#")
]
SupplementaryDataEnvelope1 = Annotated[str, simple_types.AnyXml("SupplementaryDataEnvelope1")]
TrueFalseIndicator = Annotated[bool, simple_types.Indicator("TrueFalseIndicator")]
UnicodeChartsCode = Annotated[str, simple_types.SimpleType("UnicodeChartsCode")]
YesNoIndicator = Annotated[bool, simple_types.Indicator("YesNoIndicator")]
