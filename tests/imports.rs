//! No library's modules import each other in a circle, and the throttle's import only from their own row and those below it.

#![cfg(not(baton_loom))]

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// A path from a crate's root, such as `["throttle", "engine", "next"]`.
type Module = Vec<String>;

/// The modules that each module imports from.
type Imports = BTreeMap<Module, BTreeSet<Module>>;

const VALUES: [&str; 10] = [
    "balance",
    "error",
    "limit",
    "nanos",
    "priority",
    "rate",
    "refusal",
    "remaining",
    "report",
    "stats",
];

/// The row of one of the throttle's modules.
fn row(module: &Module) -> Option<usize> {
    (module.first()? == "throttle").then(|| match module.get(1).map_or("", String::as_str) {
        name if VALUES.contains(&name) => 0,
        "engine" => 1,
        "sharing" => 2,
        "driver" => 3,
        _ => 4,
    })
}

/// The paths in each file of one library. Comments and unit tests are left out.
struct Library(BTreeMap<Module, Vec<Module>>);

/// Every path in `code`. A group such as `a::{b, c::d}` gives `a::b` and `a::c::d`.
fn paths(code: &str) -> Vec<Module> {
    let (mut paths, mut groups) = (Vec::new(), vec![String::new()]);
    let is_mark = |letter: char| !(letter.is_alphanumeric() || "_:".contains(letter));
    for piece in code.split_inclusive(is_mark) {
        let word = piece.trim_end_matches(is_mark);
        let path = format!("{}{word}", groups.last().unwrap());
        if piece.ends_with("::{") {
            groups.push(path);
            continue;
        }
        if !word.is_empty() {
            paths.push(path.split("::").map(str::to_owned).collect());
        }
        if piece.ends_with('}') && groups.len() > 1 {
            groups.pop();
        }
    }
    paths
}

impl Library {
    fn at(folder: &str) -> Self {
        let mut library = Self(BTreeMap::new());
        library.read(&Path::new(env!("CARGO_MANIFEST_DIR")).join(folder), &[]);
        library
    }

    fn read(&mut self, folder: &Path, parent: &[String]) {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            let name = path.file_stem().unwrap().to_string_lossy().into_owned();
            let mut module = parent.to_vec();
            module.extend((name != "mod" && name != "lib").then(|| name.clone()));
            if path.is_dir() {
                self.read(&path, &module);
            } else if path.extension().is_some_and(|end| end == "rs")
                && !["tests", "simulation"].contains(&&*name)
            {
                // A visibility is no import.
                let text = fs::read_to_string(path).unwrap().replace("pub(in crate::", "pub(in ");
                let lines = text.lines().take_while(|&line| line != "mod tests {");
                let code = lines.map(|line| line.split("//").next().unwrap_or_default());
                self.0.insert(module, paths(&Vec::from_iter(code).join("\n")));
            }
        }
    }

    /// The file that a path in `module` leads to. A name that a file takes from below it is followed there.
    fn target(&self, module: &[String], path: &[String]) -> Module {
        let Some((first, rest)) = path.split_first() else { return module.to_vec() };
        let child = |name: &String| [module, std::slice::from_ref(name)].concat();
        let is_source = |path: &&Module| {
            let path = path.strip_prefix(&["self".to_owned()]).unwrap_or(path);
            path.len() > 1 && path.last() == Some(first) && self.0.contains_key(&child(&path[0]))
        };
        match &**first {
            "crate" => self.target(&[], rest),
            "self" => self.target(module, rest),
            "super" => self.target(&module[..module.len().saturating_sub(1)], rest),
            _ if self.0.contains_key(&child(first)) => self.target(&child(first), rest),
            _ => match self.0[module].iter().find(is_source) {
                Some(source) => self.target(module, source),
                None => module.to_vec(),
            },
        }
    }

    fn imports(&self) -> Imports {
        let of = |(module, paths): (&Module, &Vec<Module>)| {
            let targets = paths.iter().filter(|path| path.len() > 1);
            let targets = targets.map(|path| self.target(module, path));
            (module.clone(), targets.filter(|target| target != module).collect())
        };
        self.0.iter().map(of).collect()
    }
}

/// The imports between the modules of each folder, where a module includes all that is inside it.
fn between_siblings(imports: &Imports) -> Imports {
    let mut siblings = Imports::new();
    for (file, target) in imports.iter().flat_map(|(f, all)| all.iter().map(move |t| (f, t))) {
        if let Some(fork) = file.iter().zip(target).position(|(one, other)| one != other) {
            siblings.entry(file[..=fork].to_vec()).or_default().insert(target[..=fork].to_vec());
        }
    }
    siblings
}

/// Each set of modules that all lead to each other, as their names with spaces between.
fn circles(imports: &Imports) -> BTreeSet<String> {
    let reached_from = |start: &Module| {
        let (mut reached, mut next) = (BTreeSet::new(), vec![start.clone()]);
        while let Some(module) = next.pop() {
            let targets = imports.get(&module).into_iter().flatten();
            next.extend(targets.filter(|&target| reached.insert(target)).cloned());
        }
        reached
    };
    let circle = |start: &Module| {
        let members = reached_from(start).into_iter().filter(|m| reached_from(m).contains(start));
        Vec::from_iter(members.map(|member| member.join("::"))).join(" ")
    };
    imports.keys().map(circle).filter(|circle| !circle.is_empty()).collect()
}

#[test]
fn no_modules_of_a_library_import_each_other_in_a_circle() {
    let libraries = ["src", "crates/http/src", "crates/redis/src", "crates/testbed/src"];
    // The published package has only the first.
    let is_workspace = Path::new(env!("CARGO_MANIFEST_DIR")).join("crates").exists();
    for folder in &libraries[..if is_workspace { libraries.len() } else { 1 }] {
        let imports = between_siblings(&Library::at(folder).imports());
        assert!(!imports.is_empty(), "no imports were found in {folder}");
        assert_eq!(circles(&imports), BTreeSet::new(), "in {folder}");
    }
}

#[test]
fn a_circle_is_found_through_groups_folders_and_re_exports() {
    let files = [
        ("", "pub use a::{inner::A, B};"),
        ("a", "mod inner;"),
        ("a::inner", "use super::super::b::F;"),
        ("b", "use crate::{c::{D, E}, e};"),
        ("c", "fn f() { crate::A::new() }"),
        ("e", ""),
    ];
    let module = |name: &str| name.split_terminator("::").map(str::to_owned).collect();
    let library = Library(files.map(|(name, code)| (module(name), paths(code))).into());
    assert_eq!(Vec::from_iter(circles(&between_siblings(&library.imports()))), ["a b c"]);
}

/// Here a folder's `mod.rs` may not be in a circle with its own files either.
#[test]
fn no_file_of_the_throttle_imports_from_a_row_above_it_or_in_a_circle() {
    let mut imports = Library::at("src").imports();
    imports.retain(|file, _| row(file).is_some());
    assert!(imports.len() > 40, "the throttle's files were not found");
    for (file, targets) in &imports {
        assert!(targets.iter().all(|target| row(target) <= row(file)), "{file:?}: {targets:?}");
    }
    assert_eq!(circles(&imports), BTreeSet::new());
}

#[test]
fn the_decisions_use_no_waker_lock_or_clock() {
    let forbidden = ["Waker", "Arc", "Weak", "Lock", "Mutex", "Semaphore", "Clock", "Instant"];
    for (file, paths) in Library::at("src").0.iter().filter(|f| matches!(row(f.0), Some(1 | 2))) {
        let found = paths.iter().flatten().find(|word| forbidden.contains(&word.as_str()));
        assert_eq!(found, None, "in {file:?}");
    }
}
