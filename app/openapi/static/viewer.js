// Starts Swagger UI with the console's theme and session.
import { keepLabelled } from "./labels.js";
import * as plugins from "./plugins.js";

const onHub = (path) => new URL(`../../${path}`, import.meta.url).href;
const prefersDark = matchMedia("(prefers-color-scheme: dark)");

function followTheme() {
  const isDark = localStorage.theme ? localStorage.theme === "dark" : prefersDark.matches;
  document.documentElement.classList.toggle("dark-mode", isDark);
}

async function currentSession() {
  const response = await fetch(onHub("console/session"));
  return response.ok ? response.json() : null;
}

// Asked each time, since another tab may have signed in or out.
async function withCsrfToken(request) {
  const isRead = (request.method ?? "GET") === "GET";
  const session = isRead || request.headers.Authorization ? null : await currentSession();
  if (session) request.headers["X-CSRF-Token"] = session.csrf_token;
  return request;
}

followTheme();
prefersDark.addEventListener("change", followTheme);
addEventListener("storage", followTheme);

const main = document.querySelector("main");
keepLabelled(main);
SwaggerUIBundle({
  url: onHub("openapi.json"),
  domNode: main,
  plugins: Object.values(plugins),
  filter: true,
  deepLinking: true,
  displayOperationId: true,
  defaultModelsExpandDepth: 0,
  // Colouring a long reply would freeze the page.
  syntaxHighlight: false,
  validatorUrl: null,
  requestInterceptor: withCsrfToken,
  // The curl command is for copying, so it leaves the session's token out.
  showMutatedRequest: false,
});

const session = await currentSession();
document.querySelector("#session").textContent = session
  ? `“Try it out” acts as the console's ${session.role} key, unless you give another to “Authorize”.`
  : "To try an operation, give a key to “Authorize”, or sign in to the console.";
