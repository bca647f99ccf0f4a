//! `--exclude`: leaves out the files that the user names.

use super::listing::Listing;
use super::search::compile;
use crate::error::{Result, quoted, refuse, user};
use crate::input::DataFile;

impl Listing {
    /// Takes out the files whose paths end like one of the globs, or lead through a folder that
    /// does.
    pub fn exclude(&mut self, globs: &[String]) -> Result<()> {
        if globs.is_empty() {
            return Ok(());
        }
        let mut matchers = Vec::new();
        for glob in globs {
            let ending = glob.trim_start_matches("./").trim_matches('/');
            for pattern in [format!("**/{ending}"), format!("**/{ending}/**")] {
                matchers.push(compile(&pattern).map_err(|cause| {
                    user!(
                        "--exclude {} is not a usable glob: {}; write it like \"*.tmp.csv\"",
                        quoted(glob),
                        cause.kind()
                    )
                })?);
            }
        }

        let is_excluded = |file: &mut DataFile| {
            let path = file.entry.location.to_string();
            matchers.iter().any(|matcher| matcher.is_match(&path))
        };
        let excluded: Vec<DataFile> = self.files.extract_if(.., is_excluded).collect();
        for file in excluded {
            self.skip(&file.entry.location, "named by --exclude");
        }
        if self.files.is_empty() {
            refuse!("--exclude leaves no file to read; narrow it");
        }
        Ok(())
    }
}
