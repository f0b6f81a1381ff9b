"""ESMA's instrument files, in the form in which they are published."""

from tests.support import messages as m

ISO = "urn:iso:std:iso:20022:tech:xsd:"


def record(isin, mic="XETA", cfi="ESVUFR", name="Example AG", first="2020-01-06", ended=None):
    end = f"<TermntnDt>{ended}T23:59:59Z</TermntnDt>" if ended else ""
    return (
        f"<FinInstrmGnlAttrbts><Id>{isin}</Id><FullNm>{name}</FullNm><ClssfctnTp>{cfi}</ClssfctnTp>"
        "<NtnlCcy>EUR</NtnlCcy><CmmdtyDerivInd>false</CmmdtyDerivInd></FinInstrmGnlAttrbts>"
        f"<Issr>{m.MEMBER}</Issr><TradgVnRltdAttrbts><Id>{mic}</Id><IssrReq>false</IssrReq>"
        f"<FrstTradDt>{first}T08:00:00Z</FrstTradDt>{end}</TradgVnRltdAttrbts>"
    )


def esma_file(message, root, day, body):
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<BizData xmlns="{ISO}head.003.001.01"><Hdr/>'
        f'<Pyld><Document xmlns="{ISO}{message}"><{root}><RptHdr><RptgNtty><NtlCmptntAuthrty>EU'
        f"</NtlCmptntAuthrty></RptgNtty><RptgPrd><Dt>{day}</Dt></RptgPrd></RptHdr>{body}</{root}>"
        "</Document></Pyld></BizData>"
    )


def fulins(*records, day="2026-01-03"):
    body = "".join(f"<RefData>{each}</RefData>" for each in records)
    return esma_file("auth.017.001.02", "FinInstrmRptgRefDataRpt", day, body)


def dltins(change, *records, day="2026-01-06"):
    body = "".join(f"<FinInstrm><{change}>{each}</{change}></FinInstrm>" for each in records)
    return esma_file("auth.036.001.03", "FinInstrmRptgRefDataDltaRpt", day, body)
