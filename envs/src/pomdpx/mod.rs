//! The POMDPX format, version 1.0, with tables. It describes a model by its variables.
//!
//! Reading goes through `variables` (the declarations), `table` (each function) and `flatten` (their product).
//!
//! ```
//! use psr_gym_envs::{pomdp, pomdpx};
//! let text = "discount: 0.5 states: 1 actions: go observations: 1 T: go identity O: go uniform R: go : * : * : * 1";
//! let model = pomdp::parse(text, "tiny.pomdp".as_ref())?.model;
//! assert_eq!(pomdpx::parse(&pomdpx::write(&model), "tiny.pomdpx".as_ref())?.model, model);
//! # Ok::<(), psr_gym_core::Error>(())
//! ```

mod flatten;
mod table;
mod variables;
mod writer;

pub use writer::write;

use crate::pomdp::PomdpFile;
use crate::xml::{self, Element};
use psr_gym_core::{Error, Result, text};
use std::path::Path;
use table::Table;
use variables::{Kind, Variables};

const SECTIONS: [&str; 7] = [
    "Description",
    "Discount",
    "Variable",
    "InitialStateBelief",
    "StateTransitionFunction",
    "ObsFunction",
    "RewardFunction",
];

/// Reads a file in any common encoding.
pub fn read(path: &Path) -> Result<PomdpFile> {
    crate::pomdp::read_with(path, parse)
}

/// Reads the text of a file. `path` is for errors.
pub fn parse(text: &str, path: &Path) -> Result<PomdpFile> {
    let (root, file) = (xml::parse(text, path)?, Source { path });
    if root.name != "pomdpx" {
        return Err(file.error(&root, format!("the outermost element is <{:.40}>; it must be <pomdpx>", root.name)));
    }
    file.refuse_other_children(&root, &SECTIONS)?;
    let discount = file.only(&root, "Discount")?;
    let refusal =
        || file.error(discount, format!("the discount is `{:.40}`; give a number from 0 to 1", discount.text.trim()));
    let discount = discount.text.trim().parse().ok().filter(|value| (0.0..=1.0).contains(value)).ok_or_else(refusal)?;
    let variables = Variables::read(file.only(&root, "Variable")?, file)?;

    let mut cells_left = table::MOST_CELLS;
    let mut tables = |section: &str, element: &str, defines: Kind| -> Result<Vec<Table>> {
        root.all(section).try_for_each(|section| file.refuse_other_children(section, &[element]))?;
        let functions = root.all(section).flat_map(|section| &section.children);
        functions.map(|function| Table::read(function, defines, &variables, file, &mut cells_left)).collect()
    };
    let functions = flatten::Functions {
        start: tables("InitialStateBelief", "CondProb", Kind::Before)?,
        transitions: tables("StateTransitionFunction", "CondProb", Kind::After)?,
        observations: tables("ObsFunction", "CondProb", Kind::Observation)?,
        rewards: tables("RewardFunction", "Func", Kind::Reward)?,
    };
    drop(root);
    flatten::model(&variables, functions, discount, file)
}

/// The file that is being read.
#[derive(Clone, Copy)]
struct Source<'a> {
    path: &'a Path,
}

impl Source<'_> {
    fn error(self, element: &Element, message: impl ToString) -> Error {
        Error::at(self.path, element.line, message)
    }

    /// The one child that is called `name`.
    fn only<'e, 't>(self, parent: &'e Element<'t>, name: &'e str) -> Result<&'e Element<'t>> {
        let mut found = parent.all(name);
        match (found.next(), found.next()) {
            (Some(only), None) => Ok(only),
            (None, _) => Err(self.error(parent, format!("<{}> has no <{name}>; add one", parent.name))),
            (_, Some(second)) => {
                Err(self.error(second, format!("<{}> has a second <{name}>; remove one", parent.name)))
            }
        }
    }

    /// An element that was passed over could leave a table at 0 unnoticed.
    fn refuse_other_children(self, parent: &Element, known: &[&str]) -> Result<()> {
        let Some(other) = parent.children.iter().find(|child| !known.contains(&child.name)) else { return Ok(()) };
        let hint = text::suggestion(other.name, known.iter().copied());
        Err(self.error(other, format!("<{:.40}> does not belong in <{}>; {hint}", other.name, parent.name)))
    }
}
