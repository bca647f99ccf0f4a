//! The features of a file of polygons, and the column that names them.

use super::shapes::Polygons;
use crate::error::{Result, quoted, refuse};
use crate::input::columns::list;
use crate::store::Location;

/// One row or feature of a file, as it stands.
pub struct Feature {
    /// Where the feature is in its file, such as "line 7".
    pub place: String,
    /// The feature's name, if it has one and one is wanted.
    pub name: Option<Name>,
    /// The feature's polygons. The error completes a sentence that begins with the feature.
    pub shape: Result<Polygons, String>,
}

/// The name of a feature.
pub struct Name {
    pub text: String,
    /// Whether the file stores it as a number, or stores everything as text.
    pub may_be_integer: bool,
}

/// Which column names the features.
#[derive(Clone, Copy)]
pub enum Naming<'a> {
    /// No column does: the features make one area together.
    Unnamed,
    /// A column does. This is the value of `--zone-column`, if that was given.
    Column(Option<&'a str>),
}

impl Naming<'_> {
    /// The place of the column among those that are not geometry.
    pub fn find(self, columns: &[String], file: &Location) -> Result<Option<usize>> {
        let Self::Column(given) = self else {
            return Ok(None);
        };
        let wanted = given.unwrap_or("name");
        let found = columns.iter().position(|column| column == wanted);
        let found = found.or_else(|| {
            columns
                .iter()
                .position(|column| column.to_lowercase() == wanted.to_lowercase())
        });
        match (found, given) {
            (Some(found), _) => Ok(Some(found)),
            (None, None) if columns.len() == 1 => Ok(Some(0)),
            (None, None) => refuse!(
                "{file} has the columns {}; name the zones' with --zone-column",
                list(columns)
            ),
            (None, Some(given)) => {
                refuse!(
                    "{file} has no column {}; its columns are {}; correct --zone-column",
                    quoted(given),
                    list(columns)
                )
            }
        }
    }
}
