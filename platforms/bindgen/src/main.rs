//! `wasm-bindgen --target web`, at the lock file's version. The real command takes far longer to build.

use std::error::Error;

use wasm_bindgen_cli_support::Bindgen;

fn main() -> Result<(), Box<dyn Error>> {
    let [_, module, folder] = &Vec::from_iter(std::env::args_os())[..] else {
        return Err("usage: bindgen MODULE.wasm FOLDER".into());
    };
    Ok(Bindgen::new().input_path(module).web(true)?.generate(folder)?)
}
