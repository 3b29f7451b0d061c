// Runs the exports of one build of the `web` crate, in node or in a browser.

/** What the message of each `panic_*` export must say. */
const PANICS = { panic_blocking: "use `.await`", panic_clock: "`wasm-bindgen` feature" };

/** Returns the number of checks, or throws at the first that fails. */
export async function runChecks(bindings, wasm) {
  const panicked = new Promise((_, reject) => {
    globalThis.onPanic = (message) => {
      console.error(message);
      reject(new Error(message));
    };
  });
  await bindings.default({ module_or_path: wasm });
  const named = (prefix) => Object.keys(bindings).filter((name) => name.startsWith(prefix));

  // A task that panics never settles its promise.
  for (const name of named("check_")) await Promise.race([bindings[name](), panicked]);

  // These come last, because a panic runs no destructors.
  for (const [prefix, expected] of Object.entries(PANICS)) {
    for (const name of named(prefix)) {
      let panic = "no panic";
      globalThis.onPanic = (message) => (panic = message);
      try {
        bindings[name]();
      } catch (trap) {
        if (!(trap instanceof WebAssembly.RuntimeError)) throw trap;
      }
      if (!panic.includes(expected)) throw new Error(`${name}: ${panic}`);
    }
  }
  if (!named("check_").length) throw new Error("the module has no checks");
  return named("check_").length + named("panic_").length;
}
