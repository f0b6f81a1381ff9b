"""Describes the demo's invented shares, in the reference files that an operator would load."""

from datetime import date

from app.demo.order_flow import isin_of, lei_of

# The key is the instrument's number, from which `isin_of` makes its ISIN.
NAMES = {
    1: "Demo Nordwind Energie AG",
    2: "Demo Lumière Textiles SA",
    3: "Demo Rheinbogen Chemie AG",
    4: "Demo Tulpenveld Logistiek NV",
    5: "Demo Alpenglanz Pharma SE",
    6: "Demo Girasole Alimentari SpA",
}
_FIRST_ISSUER = 900
# This is long before the days of the files in examples/, so the shares are listed on those days.
_FIRST_TRADED = "2020-01-02T08:00:00Z"


def fulins_file(venues: tuple[str, ...], published: date) -> bytes:
    """Returns a FULINS file, ESMA's full list of instruments (auth.017), with the shares' names."""
    records = "".join(
        f"<RefData><FinInstrmGnlAttrbts><Id>{isin_of(number)}</Id><FullNm>{name}</FullNm>"
        "<ClssfctnTp>ESVUFR</ClssfctnTp><NtnlCcy>EUR</NtnlCcy>"
        "<CmmdtyDerivInd>false</CmmdtyDerivInd></FinInstrmGnlAttrbts>"
        f"<Issr>{lei_of(_FIRST_ISSUER + number)}</Issr>"
        f"<TradgVnRltdAttrbts><Id>{venue}</Id><IssrReq>true</IssrReq>"
        f"<FrstTradDt>{_FIRST_TRADED}</FrstTradDt></TradgVnRltdAttrbts></RefData>"
        for number, name in NAMES.items()
        for venue in venues
    )
    return (
        '<Document xmlns="urn:iso:std:iso:20022:tech:xsd:auth.017.001.02"><FinInstrmRptgRefDataRpt>'
        "<RptHdr><RptgNtty><NtlCmptntAuthrty>EU</NtlCmptntAuthrty></RptgNtty>"
        f"<RptgPrd><Dt>{published}</Dt></RptgPrd></RptHdr>"
        f"{records}</FinInstrmRptgRefDataRpt></Document>"
    ).encode()


def liquidity_file() -> bytes:
    """Returns an operator's CSV list that marks the shares as liquid, which FULINS does not say."""
    rows = "".join(f"{isin_of(number)},SHRS,true,\n" for number in NAMES)
    return f"isin,type,liquid,most_relevant_market\n{rows}".encode()
