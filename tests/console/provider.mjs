// A real OpenID provider on loopback. Its sign-in page signs in Ada, and asks for no password.
import { createServer } from "node:http";
import Provider from "oidc-provider";

const [port, client_id, client_secret, callback] = process.argv.slice(2);
const ada = { name: "Ada <b>Analyst</b>", email: "ada@example.org", groups: ["analysts", "it"] };
const provider = new Provider(`http://localhost:${port}`, {
  clients: [{ client_id, client_secret, redirect_uris: [callback] }],
  claims: { profile: ["name"], email: ["email"], groups: ["groups"] },
  features: { devInteractions: { enabled: false } },
  pkce: { required: () => true },
  findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, ...ada }) }),
});
const answer = provider.callback();

createServer(async (request, response) => {
  if (!request.url.startsWith("/interaction/")) return answer(request, response);
  if (request.method === "GET") {
    response.setHeader("Content-Type", "text/html");
    return response.end("<form method=post><button>Continue as Ada</button></form>");
  }
  const { params } = await provider.interactionDetails(request, response);
  const grant = new provider.Grant({ accountId: "ada", clientId: client_id });
  grant.addOIDCScope(params.scope);
  const result = { login: { accountId: "ada" }, consent: { grantId: await grant.save() } };
  return provider.interactionFinished(request, response, result);
}).listen(port, "127.0.0.1");
