//! Which file of a crate names an item of which other.
//!
//! A re-export is no import: a name is followed through it to the file that defines the item. Code
//! under `#[cfg(test)]`, or in a `tests.rs`, is left out.

use anyhow::{Context, Result};
use proc_macro2::{TokenStream, TokenTree};
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use syn::visit::{self, Visit};
use syn::{ItemMod, ItemUse, UseTree, Visibility};

/// No real chain of re-exports is this long; a name that is imported as itself makes an endless one.
const MOST_HOPS: usize = 16;

pub type Graph = BTreeMap<Module, BTreeSet<Module>>;
type Segments = Vec<String>;

/// A file, by its path from the crate's root.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Module(Segments);

impl Module {
    fn of(file: &Path) -> Self {
        let stem = file.with_extension("");
        let names = stem.iter().map(|name| name.display().to_string());
        Self(names.filter(|name| !["lib", "mod"].contains(&&**name)).collect())
    }

    /// The file or folder of the root that it belongs to.
    pub fn top(&self) -> Option<&str> {
        self.0.first().map(String::as_str)
    }

    fn child(&self, name: &str) -> Self {
        Self([&self.0[..], &[name.to_owned()]].concat())
    }
}

impl std::fmt::Display for Module {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        if self.0.is_empty() { f.write_str("the root") } else { f.write_str(&self.0.join("::")) }
    }
}

/// `sources` holds the text of each file, by its path from the crate's `src`.
pub fn read(sources: &BTreeMap<PathBuf, String>) -> Result<Graph> {
    let is_library = sources.contains_key(Path::new("lib.rs"));
    let mut files = BTreeMap::new();
    for (path, text) in sources {
        let module = match path == Path::new("main.rs") {
            // Beside a library, it is a crate of its own.
            true if is_library => continue,
            true => Module::default(),
            false if path.ends_with("tests.rs") => continue,
            false => Module::of(path),
        };
        let mut names = Names::default();
        names.visit_file(&syn::parse_file(text).with_context(|| path.display().to_string())?);
        files.insert(module, names);
    }
    let imports = |module: &Module| {
        let homes = files[module].used.iter().filter_map(|path| home(&files, module, path, 0));
        homes.filter(|home| home != module && files.contains_key(home)).collect()
    };
    Ok(files.keys().map(|module| (module.clone(), imports(module))).collect())
}

/// The file that defines what `path` names in `module`; `None` for another crate's item.
fn home(
    files: &BTreeMap<Module, Names>,
    module: &Module,
    path: &[String],
    hops: usize,
) -> Option<Module> {
    let mut at = module.clone();
    for (position, name) in path.iter().enumerate() {
        match &**name {
            "crate" => at.0.clear(),
            "super" => drop(at.0.pop()),
            "self" => {}
            // A lone name is a variable or an item, even if a module shares it.
            _ if path.len() > 1 && files.contains_key(&at.child(name)) => at = at.child(name),
            _ => {
                return match files.get(&at)?.aliases.get(name).filter(|_| hops < MOST_HOPS) {
                    Some(target) => {
                        home(files, &at, &[target, &path[position + 1..]].concat(), hops + 1)
                    }
                    None => (position > 0).then_some(at),
                };
            }
        }
    }
    Some(at)
}

/// The paths that one file writes.
#[derive(Default)]
struct Names {
    /// What each `use` makes a name stand for.
    aliases: BTreeMap<String, Segments>,
    used: Vec<Segments>,
    /// The number of inline modules around the current item.
    depth: usize,
}

impl Names {
    /// The path as the top of the file would write it.
    fn at_top(&self, mut path: Segments) -> Segments {
        path.drain(..path.iter().take(self.depth).take_while(|name| *name == "super").count());
        path
    }

    fn note_use(&mut self, tree: &UseTree, mut path: Segments, visibility: &Visibility) {
        let alias = match tree {
            UseTree::Path(step) => {
                path.push(step.ident.to_string());
                return self.note_use(&step.tree, path, visibility);
            }
            UseTree::Group(group) => {
                let note = |tree: &UseTree| self.note_use(tree, path.clone(), visibility);
                return group.items.iter().for_each(note);
            }
            UseTree::Glob(_) => {
                path.push("self".into());
                return self.used.push(self.at_top(path));
            }
            UseTree::Name(leaf) => {
                path.push(leaf.ident.to_string());
                path.iter().rfind(|name| *name != "self").cloned().unwrap_or_default()
            }
            UseTree::Rename(leaf) => {
                path.push(leaf.ident.to_string());
                leaf.rename.to_string()
            }
        };
        let path = self.at_top(path);
        if matches!(visibility, Visibility::Inherited) {
            self.used.push(path.clone());
        }
        self.aliases.insert(alias, path);
    }

    /// Finds the paths among a macro's arguments, which need not parse.
    fn note_tokens(&mut self, tokens: TokenStream) {
        let (mut path, mut colons) = (Vec::new(), 0);
        for token in tokens {
            match token {
                TokenTree::Punct(mark) if mark.as_char() == ':' => {
                    colons += 1;
                    continue;
                }
                TokenTree::Ident(name) if colons == 2 => path.push(name.to_string()),
                TokenTree::Ident(name) => {
                    let whole = std::mem::replace(&mut path, vec![name.to_string()]);
                    self.used.push(self.at_top(whole));
                }
                TokenTree::Group(group) => self.note_tokens(group.stream()),
                _ => {}
            }
            colons = 0;
        }
        self.used.push(self.at_top(path));
    }
}

impl Visit<'_> for Names {
    fn visit_item_use(&mut self, item: &ItemUse) {
        self.note_use(&item.tree, Vec::new(), &item.vis);
    }

    fn visit_item_mod(&mut self, item: &ItemMod) {
        let mut lists =
            item.attrs.iter().filter_map(|attribute| attribute.meta.require_list().ok());
        if !lists.any(|list| list.path.is_ident("cfg") && list.tokens.to_string() == "test") {
            self.depth += 1;
            visit::visit_item_mod(self, item);
            self.depth -= 1;
        }
    }

    fn visit_path(&mut self, path: &syn::Path) {
        let segments = path.segments.iter().map(|segment| segment.ident.to_string());
        self.used.push(self.at_top(segments.collect()));
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.note_tokens(call.tokens.clone());
    }

    /// `pub(super)` names a module, but nothing in it.
    fn visit_visibility(&mut self, _: &Visibility) {}
}
