<?xml version="1.0" encoding="UTF-8"?>
<Document xmlns="urn:iso:std:iso:20022:tech:xsd:auth.122.001.01">
  <PreTradInptMktDataRpt>
    <InptDataRpt>
      <New>
        <RptId>R</RptId>
        <PreTradInpt>
          <ISIN>XXDEMO000999</ISIN>
          <BuySellInd>BUYI</BuySellInd>
          <Pric>
            <MntryVal>
              <Amt Ccy="EUR">10.49</Amt>
            </MntryVal>
          </Pric>
          <Qty>
            <Unit>100</Unit>
          </Qty>
          <TradgVn>XETA</TradgVn>
          <PblctnDtTm>2026-03-02T09:00:00.250Z</PblctnDtTm>
          <UpdDtTm>2026-03-02T09:00:00.250Z</UpdDtTm>
          <TradgSys>
            <Tp>CLOB</Tp>
            <Phs>COTR</Phs>
          </TradgSys>
        </PreTradInpt>
        <PreTradInpt>
          <ISIN>XXDEMO000999</ISIN>
          <BuySellInd>SELL</BuySellInd>
          <Pric>
            <MntryVal>
              <Amt Ccy="EUR">10.51</Amt>
            </MntryVal>
          </Pric>
          <Qty>
            <Unit>100</Unit>
          </Qty>
          <TradgVn>XETA</TradgVn>
          <PblctnDtTm>2026-03-02T09:00:00.250Z</PblctnDtTm>
          <UpdDtTm>2026-03-02T09:00:00.250Z</UpdDtTm>
          <TradgSys>
            <Tp>CLOB</Tp>
            <Phs>COTR</Phs>
          </TradgSys>
        </PreTradInpt>
      </New>
    </InptDataRpt>
  </PreTradInptMktDataRpt>
</Document>
