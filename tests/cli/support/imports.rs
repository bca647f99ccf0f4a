//! Which files of a crate use which. A name is followed through `pub use` to the file that defines
//! it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

/// A file, as the path of its module from the crate's root.
pub type Module = Vec<String>;

/// The files at or under a path, which must exist.
pub fn files(path: &Path) -> Vec<PathBuf> {
    if path.is_file() {
        return vec![path.into()];
    }
    let entries = fs::read_dir(path).unwrap_or_else(|cause| panic!("{}: {cause}", path.display()));
    entries
        .flat_map(|entry| files(&entry.unwrap().path()))
        .collect()
}

/// The paths that one file mentions.
#[derive(Default)]
struct Mentions {
    /// Each name that a `use` brings in, with its path.
    brought_in: BTreeMap<String, String>,
    /// The paths that the file uses itself, and does not only pass on.
    used: Vec<String>,
}

impl Mentions {
    fn of(source: &str) -> Self {
        let without_tests = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
        let mut lines = without_tests
            .lines()
            .map(|line| line.split("//").next().unwrap().trim());

        let mut mentions = Self::default();
        while let Some(line) = lines.next() {
            let is_passed_on = line.starts_with("pub");
            let Some((_, start)) = line
                .split_once("use ")
                .filter(|(before, _)| is_visibility(before))
            else {
                let words =
                    line.split(|letter: char| !letter.is_alphanumeric() && !"_:".contains(letter));
                mentions
                    .used
                    .extend(words.filter(|word| word.contains("::")).map(String::from));
                continue;
            };
            let mut tree = start.to_owned();
            while !tree.ends_with(';') {
                tree.push_str(lines.next().unwrap());
            }
            for leaf in leaves(tree.trim_end_matches(';')) {
                let path = leaf.split(" as ").next().unwrap().to_owned();
                mentions.used.extend((!is_passed_on).then(|| path.clone()));
                mentions
                    .brought_in
                    .insert(leaf.rsplit([':', ' ']).next().unwrap().into(), path);
            }
        }
        mentions
    }
}

fn is_visibility(text: &str) -> bool {
    matches!(text, "" | "pub ") || (text.starts_with("pub(") && text.ends_with(") "))
}

/// The paths in a `use`. The source has no braces within braces.
fn leaves(tree: &str) -> Vec<String> {
    let Some((stem, names)) = tree.split_once('{') else {
        return vec![tree.into()];
    };
    let names = names.trim_end_matches('}').split(',').map(str::trim);
    names
        .filter(|name| !name.is_empty())
        .map(|name| format!("{stem}{name}"))
        .collect()
}

/// The files of a crate, each with the others that it uses. Tests are left out.
pub struct Imports(BTreeMap<Module, BTreeSet<Module>>);

impl Imports {
    pub fn of_crate(root: &Path) -> Self {
        let mut all = BTreeMap::new();
        for file in files(root)
            .iter()
            .filter(|file| file.extension().is_some_and(|ending| ending == "rs"))
        {
            let relative = file.strip_prefix(root).unwrap().with_extension("");
            let mut module: Module = relative
                .iter()
                .map(|name| name.to_str().unwrap().into())
                .collect();
            module.retain(|name| name != "mod" && name != "lib");
            if !module.contains(&"tests".into()) {
                all.insert(module, Mentions::of(&fs::read_to_string(file).unwrap()));
            }
        }

        let uses = |module: &Module| {
            let used = all[module]
                .used
                .iter()
                .filter_map(|path| defining_file(&all, module, path));
            used.filter(|other| other != module).collect()
        };
        Self(
            all.keys()
                .map(|module| (module.clone(), uses(module)))
                .collect(),
        )
    }

    pub fn modules(&self) -> impl Iterator<Item = &Module> {
        self.0.keys()
    }

    /// Each file with each that it uses.
    pub fn all(&self) -> impl Iterator<Item = (&Module, &Module)> {
        self.0
            .iter()
            .flat_map(|(from, used)| used.iter().map(move |to| (from, to)))
    }

    /// The groups of files that each lead to all the others.
    pub fn circles(&self) -> Vec<Vec<String>> {
        let reach: BTreeMap<_, _> = self
            .modules()
            .map(|module| (module, self.reached_from(module)))
            .collect();
        let circle_of = |module: &Module| {
            let leads_back = reach[module]
                .iter()
                .filter(|other| reach[**other].contains(module));
            leads_back.map(|other| other.join("/")).collect::<Vec<_>>()
        };
        let circles: BTreeSet<_> = self
            .modules()
            .map(circle_of)
            .filter(|circle| !circle.is_empty())
            .collect();
        circles.into_iter().collect()
    }

    fn reached_from(&self, start: &Module) -> BTreeSet<&Module> {
        let mut reached = BTreeSet::new();
        let mut waiting = Vec::from_iter(&self.0[start]);
        while let Some(module) = waiting.pop() {
            if reached.insert(module) {
                waiting.extend(&self.0[module]);
            }
        }
        reached
    }
}

/// The file that defines what a path names in the file `from`, if that is in this crate.
fn defining_file(all: &BTreeMap<Module, Mentions>, from: &Module, path: &str) -> Option<Module> {
    let mut module = from.clone();
    for (at, name) in path.split("::").enumerate() {
        let child = [&module[..], &[name.into()]].concat();
        match name {
            "crate" => module.clear(),
            "super" => drop(module.pop()),
            "self" => {}
            _ if all.contains_key(&child) => module = child,
            _ if at == 0 => return None,
            _ => {
                return match all[&module].brought_in.get(name) {
                    Some(further) => defining_file(all, &module, further),
                    None => Some(module),
                };
            }
        }
    }
    Some(module)
}
