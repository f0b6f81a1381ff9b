// Builds a report from the generated types, submits it, reads its findings, cancels and exports.
import assert from "node:assert/strict";
import createClient from "openapi-fetch";
import type { components, paths } from "./api.js";

const [baseUrl, key, entity] = process.argv.slice(2);
const hub = createClient<paths>({ baseUrl, headers: { Authorization: `Bearer ${key}` } });

const event: components["schemas"]["OrderData3"] = {
  OrdrIdData: {
    OrdrBookId: "MAIN",
    SeqNb: "1",
    TmStmp: "2026-03-02T09:00:00.123456789Z",
    TradVn: entity,
    FinInstrm: { Id: "DE0007164600" },
    EvtTp: { Cd: "NEWO" },
  },
};
const header = { RptgNtty: { MktIdCd: entity }, RptgPrd: { Dt: "2026-03-02" } };
const submitted = await hub.POST("/v1/submissions", {
  body: {
    Document: {
      OrdrBookRpt: { RptHdr: header, OrdrRpt: [{ New: { RptId: "TS", Ordr: [event] } }] },
    },
  },
});
assert.equal(submitted.data?.status, "WARN");

const findings = await hub.GET("/v1/submissions/{id}/findings", {
  params: { path: { id: submitted.data.id } },
});
assert.ok(typeof findings.data === "object");
assert.equal(findings.data.items[0].rule, "OBK-022");

const cancel = () =>
  hub.POST("/v1/order-book/cancellations", { body: { entity, report_id: "TS" } });
assert.equal((await cancel()).data?.status, "ACPT");
assert.equal((await cancel()).error?.submission?.findings[0].rule, "OBK-002");

const query = { entity, as_of: String(submitted.data.ledger_position) };
const exported = await hub.GET("/v1/order-book/export", { params: { query }, parseAs: "text" });
assert.match(exported.data ?? "", /<TmStmp>2026-03-02T09:00:00.123456789Z</);
