// usage: node chromium.mjs FOLDER    (the output of `bindgen`)
// Serves the checks on loopback to a headless Chromium, whose page posts back the outcome.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";

const folder = process.argv[2];
const page = `<script type="module">
  import { runChecks } from "/checks.mjs";
  import * as bindings from "/web.js";
  const outcome = await runChecks(bindings, "/web_bg.wasm").then(
    (passed) => ({ passed }),
    (error) => ({ error: error.stack }),
  );
  fetch("/", { method: "POST", body: JSON.stringify(outcome) });
</script>`;
const files = {
  "/": ["text/html", page],
  "/checks.mjs": ["text/javascript", readFileSync(new URL("checks.mjs", import.meta.url))],
  "/web.js": ["text/javascript", readFileSync(`${folder}/web.js`)],
  "/web_bg.wasm": ["application/wasm", readFileSync(`${folder}/web_bg.wasm`)],
};

let outcome = { error: "Chromium ended, or took a minute, with no outcome" };
const server = createServer(async (request, response) => {
  if (request.method === "POST") {
    outcome = await json(request);
    browser.kill();
  }
  const [type, body] = files[request.url] ?? ["text/plain", ""];
  response.writeHead(200, { "content-type": type }).end(body);
});
await once(server.listen(0, "127.0.0.1"), "listening");

const flags = [
  "--headless",
  "--disable-gpu",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-quic",
  "--disable-sync",
  "--no-proxy-server",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
  `--user-data-dir=${mkdtempSync(`${folder}/profile-`)}`,
  // As root it does not start with its sandbox.
  ...(process.getuid?.() === 0 ? ["--no-sandbox"] : []),
];
const address = `http://127.0.0.1:${server.address().port}/`;
const browser = spawn(process.env.CHROMIUM ?? "chromium", [...flags, address], { stdio: "ignore", timeout: 60_000 });
await once(browser, "exit");
server.close().closeAllConnections();

if (!outcome.passed) throw new Error(outcome.error);
console.log(`${outcome.passed} checks passed`);
