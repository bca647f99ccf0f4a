//! Finds the files under one folder or glob, and lists no more of a store than it must.

use std::collections::HashSet;

use globset::{GlobBuilder, GlobMatcher};
use throng_core::time::Window;

use super::dated::{Timing, timing};
use super::listing::Listing;
use crate::error::{Error, Result, refuse, user};
use crate::input::format::reason_to_skip;
use crate::store::{Entry, FolderContents, Location, at_once};

const GLOB_MARKS: [char; 4] = ['*', '?', '[', '{'];
const GLOB_ESCAPE: char = '\\';

/// A search through one or more paths.
pub struct Search<'a> {
    /// The job's output, which is left out in case it lies inside an input folder.
    pub output: Option<&'a Location>,
    /// The window outside which dated folders are passed over.
    pub window: Window,
    /// Where the search notes what it skips and passes over.
    pub listing: &'a mut Listing,
}

/// Asks about each folder. A store is slow to answer, so it gets many questions at once.
fn each<T: Send>(
    folders: &[Location],
    ask: impl Fn(&Location) -> Result<T> + Sync + Send,
) -> Result<Vec<T>> {
    if folders
        .first()
        .is_some_and(|folder| folder.path().is_some())
    {
        return folders.iter().map(ask).collect();
    }
    at_once(folders, ask)
}

/// A path as far as it is no pattern.
pub fn fixed_part(path: &Location) -> Option<Location> {
    std::iter::successors(Some(path.clone()), Location::parent).find(|at| !Search::is_pattern(at))
}

impl Search<'_> {
    /// Whether a path may be a glob.
    pub fn is_pattern(at: &Location) -> bool {
        at.to_string().contains(GLOB_MARKS) && !at.path().is_some_and(|path| path.is_dir())
    }

    /// The files in a folder or, if there is no such folder, those that the path matches as a glob.
    pub fn files(&mut self, path: &str, location: &Location) -> Result<Vec<Entry>> {
        let passed_over = self.listing.folders_passed_over();
        let is_found = |files: &[Entry], search: &Self| {
            !files.is_empty() || search.listing.folders_passed_over() > passed_over
        };

        let files = match self.within(vec![location.clone()], location) {
            Err(Error::Denied(_)) if Self::is_pattern(location) => Vec::new(),
            files => files?,
        };
        if is_found(&files, self) || location.path().is_some_and(|path| path.is_dir()) {
            return Ok(files);
        }

        let Some((pattern, base)) =
            fixed_part(location).and_then(|base| Some((location.below(&base)?, base)))
        else {
            return Err(Error::NotFound(location.to_string()));
        };
        let files = self.matching(path, &pattern, &base)?;
        if !is_found(&files, self) {
            refuse!("no file matches {path}; check the pattern");
        }
        Ok(files)
    }

    /// Whether a file or a folder may be data. If not, the reason is noted.
    fn is_data(&mut self, child: &Location) -> bool {
        let reason = if Some(child) == self.output {
            Some("the output")
        } else {
            reason_to_skip(&child.name())
        };
        if let Some(reason) = reason {
            self.listing.skip(child, reason);
        }
        reason.is_none()
    }

    /// Where a folder lies against the window, or `None` if it is passed over, which is counted.
    /// Only names below `top` count: a folder that the user names is read whatever its date.
    fn timing(&mut self, folder: &Location, top: &Location) -> Option<Timing> {
        let in_full = timing(&folder.to_string(), self.window);
        let is_dated_above = matches!(
            timing(&top.to_string(), self.window),
            Timing::Before | Timing::After
        );
        match in_full {
            _ if is_dated_above => return Some(Timing::Settled),
            Timing::Before => self.listing.folders_before += 1,
            Timing::After => self.listing.folders_after += 1,
            kept => return Some(kept),
        }
        None
    }

    /// All data files in these folders. They are entered a level at a time until their dates are
    /// settled.
    fn within(&mut self, mut folders: Vec<Location>, top: &Location) -> Result<Vec<Entry>> {
        let mut files = Vec::new();
        let mut entered = HashSet::new();
        while !folders.is_empty() {
            let mut whole = Vec::new();
            let mut unsettled = Vec::new();
            for folder in folders
                .drain(..)
                .filter(|folder| entered.insert(folder.resolved()))
            {
                match self.timing(&folder, top) {
                    Some(Timing::Settled) => whole.push(folder),
                    Some(_) => unsettled.push(folder),
                    None => {}
                }
            }

            files.extend(self.all_in(&whole)?);
            for level in each(&unsettled, |folder| folder.level(""))? {
                files.extend(self.data_among(level.files)?);
                folders.extend(
                    level
                        .folders
                        .into_iter()
                        .filter(|folder| self.is_data(folder)),
                );
            }
        }
        Ok(files)
    }

    /// Keeps the files that may be data. Fails on a link that leads nowhere, which a level lists as
    /// a file.
    fn data_among(&mut self, mut files: Vec<Entry>) -> Result<Vec<Entry>> {
        files.retain(|file| self.is_data(&file.location));
        for Entry { location, .. } in &files {
            location
                .path()
                .map(std::fs::metadata)
                .transpose()
                .map_err(|cause| location.fault(cause))?;
        }
        Ok(files)
    }

    /// Everything in these folders, with one listing each.
    fn all_in(&mut self, folders: &[Location]) -> Result<Vec<Entry>> {
        let Self { output, window, .. } = *self;
        let listed = each(folders, |folder| {
            let mut notes = Listing::default();
            let mut search = Search {
                output,
                window,
                listing: &mut notes,
            };
            let files = folder.list(&mut |child| search.is_data(child))?;
            Ok((files, notes.skipped))
        })?;

        let (files, skipped): (Vec<_>, Vec<_>) = listed.into_iter().unzip();
        self.listing.skipped.extend(skipped.into_iter().flatten());
        Ok(files.concat())
    }

    /// Follows a pattern down a name at a time. A folder that matches brings all that it contains.
    fn matching(&mut self, path: &str, pattern: &str, base: &Location) -> Result<Vec<Entry>> {
        let whole = compile(pattern)
            .map_err(|cause| user!("{path} is not a usable glob: {}", cause.kind()))?;
        let mut folders = vec![base.clone()];
        let mut names = pattern.split('/').peekable();
        while let Some(name) = names.next() {
            // `**`, or braces around a slash, may match at any depth.
            let Some(matcher) = compile(name).ok().filter(|_| name != "**") else {
                return self.matching_below(folders, &whole, base);
            };

            let start = name
                .split(|mark| GLOB_MARKS.contains(&mark) || mark == GLOB_ESCAPE)
                .next()
                .unwrap_or_default();
            let mut found = FolderContents::default();
            for level in each(&folders, |folder| folder.level(start))? {
                found.files.extend(
                    level
                        .files
                        .into_iter()
                        .filter(|file| matcher.is_match(file.location.name())),
                );
                found.folders.extend(
                    level
                        .folders
                        .into_iter()
                        .filter(|folder| matcher.is_match(folder.name())),
                );
            }

            folders = found.folders;
            if names.peek().is_none() {
                folders.retain(|folder| self.is_data(folder));
                return Ok([self.data_among(found.files)?, self.within(folders, base)?].concat());
            }
            folders.retain(|folder| {
                reason_to_skip(&folder.name()).is_none() && self.timing(folder, base).is_some()
            });
        }
        Ok(Vec::new())
    }

    /// Lists everything in these folders, and keeps what the whole pattern matches.
    fn matching_below(
        &mut self,
        folders: Vec<Location>,
        whole: &GlobMatcher,
        base: &Location,
    ) -> Result<Vec<Entry>> {
        let matches = |child: &Location| {
            let below = child.below(base).unwrap_or_default();
            below
                .match_indices('/')
                .map(|(at, _)| &below[..at])
                .chain([&*below])
                .any(|part| whole.is_match(part))
        };
        let mut notes = Listing::default();
        let mut files = Search {
            listing: &mut notes,
            ..*self
        }
        .within(folders, base)?;

        files.retain(|file| matches(&file.location));
        notes
            .skipped
            .retain(|name, _| Location::parse(name).is_ok_and(|skipped| matches(&skipped)));
        self.listing.add_skipped(notes);
        Ok(files)
    }
}

/// A glob in which `*` stays within one folder.
pub(super) fn compile(pattern: &str) -> Result<GlobMatcher, globset::Error> {
    Ok(GlobBuilder::new(pattern)
        .literal_separator(true)
        .build()?
        .compile_matcher())
}
