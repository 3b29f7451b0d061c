fn main() {
    // `cortex-m-rt`'s linker script includes the `memory.x` of this folder.
    println!("cargo::rustc-link-search={}", env!("CARGO_MANIFEST_DIR"));
    println!("cargo::rustc-link-arg=-Tlink.x");
}
