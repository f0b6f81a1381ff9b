// Sends a file and a typed message through the clients of @hey-api/openapi-ts and of orval.
import { openAsBlob } from "node:fs";
import { client } from "./hey-api/client.gen.js";
import * as heyApi from "./hey-api/index.js";
import * as orval from "./orval.js";

const [key, entity] = process.argv.slice(2);

const message = (reportId: string): heyApi.Auth113Message & orval.Auth113Message => ({
  Document: {
    OrdrBookRpt: {
      RptHdr: { RptgNtty: { MktIdCd: entity }, RptgPrd: { Dt: "2026-03-02" } },
      OrdrRpt: [
        {
          New: {
            RptId: reportId,
            Ordr: [
              {
                OrdrIdData: {
                  OrdrBookId: reportId,
                  SeqNb: "1",
                  TmStmp: "2026-03-02T09:00:00.123456789Z",
                  TradVn: entity,
                  FinInstrm: { Id: "DE0007164600" },
                  EvtTp: { Cd: "NEWO" },
                },
              },
            ],
          },
        },
      ],
    },
  },
});

client.setConfig({ baseUrl: process.env.MIFIR_URL, auth: key });
await heyApi.submitFile({ body: await openAsBlob("hey-api.xml.gz"), throwOnError: true });
await heyApi.submit({ body: message("HEY-API-TYPED"), throwOnError: true });

const withKey = { headers: { Authorization: `Bearer ${key}` } };
await orval.submitFile(await openAsBlob("orval.xml.gz"), {}, withKey);
await orval.submitWithJson(message("ORVAL-TYPED"), {}, withKey);
