//! Finds the column that fills a role, by its name.

/// A part that a column may play, such as the latitude, and what such columns are called.
#[derive(Clone, Copy)]
pub struct Role<'a> {
    /// What messages call the role.
    pub name: &'static str,
    /// The flag that names the column, if there is one.
    pub flag: Option<&'static str>,
    /// The value of that flag.
    pub given: Option<&'a str>,
    /// Lists of names in [`plain`] form. `*` stands for any beginning or end. A list counts only if
    /// those before it match nothing.
    pub tiers: &'static [&'static str],
}

/// A name without its case, its punctuation, or a unit or offset after it. Radians must not pass
/// for degrees.
pub fn plain(name: &str) -> String {
    let name = name.to_lowercase();
    let is_in_radians = name.contains("(rad") || name.contains("[rad");
    let notes = ["(", "[", " utc+", " utc-", " gmt+", " gmt-"];
    let end = notes
        .iter()
        .filter_map(|note| name.find(note))
        .min()
        .filter(|_| !is_in_radians);
    name[..end.unwrap_or(name.len())]
        .chars()
        .filter(|c| c.is_alphanumeric())
        .collect()
}

/// A name's words in lower case, whether punctuation or capitals part them.
pub fn words(name: &str) -> Vec<String> {
    let mut parted = String::new();
    for (before, letter) in std::iter::once(' ').chain(name.chars()).zip(name.chars()) {
        if before.is_lowercase() && letter.is_uppercase() {
            parted.push(' ');
        }
        parted.push(if letter.is_alphanumeric() {
            letter
        } else {
            ' '
        });
    }
    parted.split_whitespace().map(str::to_lowercase).collect()
}

/// The plain forms of a struct's field: for `vehicle.trip.id`, those of itself, of `trip.id` and of
/// `id`.
fn spellings(name: &str) -> Vec<String> {
    /// How many of a path's last names tell what it is.
    const LAST_NAMES: usize = 2;
    let mut starts: Vec<usize> = name
        .rmatch_indices('.')
        .map(|(at, _)| at + 1)
        .take(LAST_NAMES)
        .collect();
    starts.resize(LAST_NAMES + 1, 0);
    starts
        .into_iter()
        .rev()
        .map(|start| plain(&name[start..]))
        .collect()
}

/// Whether a name matches a usual one, in which `*` stands for any beginning or end.
fn is_like(name: &str, usual: &str) -> bool {
    match (usual.strip_prefix('*'), usual.strip_suffix('*')) {
        (Some(end), _) => name.ends_with(end),
        (_, Some(start)) => name.starts_with(start),
        _ => name == usual,
    }
}

/// The places of the items that fit, if any does.
fn matching<T>(items: &[T], fits: impl Fn(&T) -> bool) -> Option<Vec<usize>> {
    let found: Vec<usize> = (0..items.len()).filter(|&at| fits(&items[at])).collect();
    (!found.is_empty()).then_some(found)
}

impl<'a> Role<'a> {
    /// The role with the value of its flag. If there is one, the usual names no longer count.
    pub fn named(self, given: &'a Option<String>) -> Self {
        Self {
            given: given.as_deref(),
            ..self
        }
    }

    /// The columns that fit best, with the number of the list that has their name.
    pub fn best_fit(&self, names: &[String]) -> Option<(usize, Vec<usize>)> {
        if let Some(given) = self.given {
            let found = matching(names, |name| name == given)
                .or_else(|| matching(names, |name| name.to_lowercase() == given.to_lowercase()))
                .or_else(|| matching(names, |name| plain(name) == plain(given)));
            return Some((0, found?));
        }

        let spelled: Vec<Vec<String>> = names.iter().map(|name| spellings(name)).collect();
        for (number, tier) in self.tiers.iter().enumerate() {
            let usual: Vec<&str> = tier.split_whitespace().collect();
            let is_usual = |name: &String| usual.iter().any(|usual| is_like(name, usual));

            // A column's whole name counts before the last names of its path.
            let found = matching(&spelled, |forms| is_usual(&forms[0]))
                .or_else(|| matching(&spelled, |forms| forms[1..].iter().any(is_usual)));
            if let Some(found) = found {
                return Some((number, found));
            }
        }
        None
    }

    /// The columns that fit best: none, one, or several that fit equally.
    pub fn candidates(&self, names: &[String]) -> Vec<usize> {
        self.best_fit(names).unwrap_or_default().1
    }

    /// The column, if there is no doubt which it is.
    pub fn only_one(&self, names: &[String]) -> Option<usize> {
        if let [only] = self.candidates(names)[..] {
            Some(only)
        } else {
            None
        }
    }

    /// Whether a column of this name could fill the role, if none fitted better.
    pub fn fits(&self, name: &String) -> bool {
        self.best_fit(std::slice::from_ref(name)).is_some()
    }
}
