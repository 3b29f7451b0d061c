// usage: node node.mjs FOLDER    (the output of `bindgen`)
// It does not call `process.exit`, so a timer that is left behind shows as a hang.

import { readFileSync } from "node:fs";
import { runChecks } from "./checks.mjs";

const read = (name) => readFileSync(`${process.argv[2]}/${name}`);

// This is how node tells of a timeout that is too long for it.
process.on("warning", (warning) => {
  throw warning;
});
// Node exits with 13, and says nothing, once a check waits for what can never happen.
process.on("exit", (code) => code === 13 && console.error("a check never ended"));
// From a file, node would take `.js` for CommonJS.
const bindings = await import(`data:text/javascript;base64,${read("web.js").toString("base64")}`);
console.log(`${await runChecks(bindings, read("web_bg.wasm"))} checks passed`);
