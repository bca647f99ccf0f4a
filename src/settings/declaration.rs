//! What the declaration of a flag says, and the macro that turns declarations into code.

use serde_json::Value;

/// Whether a job that carries a run on takes a flag's value from that run.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Inherited {
    Always,
    /// The flag describes the input's form, so it carries over only from pings to pings, or from
    /// counts to counts.
    FromLikeInput,
    Never,
}

/// Which of a run's saved results would be wrong under another value of a flag.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Invalidates {
    /// The new value can simply apply to the bins to come.
    Nothing,
    Models,
    /// The counts, and so the models too.
    Counts,
}

/// How a flag's value is compared with the one that a run was made with.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Compared {
    Exactly,
    /// One value has several spellings, such as `1d` and `24h`, which the settings make into one.
    Normalised,
    AsSql,
    /// The value names a file of polygons. The polygons are compared, wherever the file is.
    ByPolygons,
    /// The value is a box, which is normalised, or else a file of polygons.
    AsBoxOrPolygons,
    /// The value names a file that may move or grow. Its rows are compared, bin by bin.
    ByRows,
}

/// What a flag's declaration says, besides its type and its help.
#[derive(Debug, Clone, Copy)]
pub struct Rules {
    pub inherited: Inherited,
    pub invalidates: Invalidates,
    pub compared: Compared,
    /// Whether SQL's `pings()` takes the flag.
    pub selects_pings: bool,
    /// Gives the default, for a flag whose default a manifest does not record.
    pub implied: fn() -> Option<Value>,
}

impl Rules {
    /// The rules that allow the least. They fill in what a declaration leaves out, and serve a flag
    /// that only a later release knows.
    pub const STRICTEST: Self = Self {
        inherited: Inherited::Always,
        invalidates: Invalidates::Models,
        compared: Compared::Exactly,
        selects_pings: false,
        implied: || None,
    };

    /// Whether an update must keep the value of the run that it carries on.
    pub fn is_fixed(self) -> bool {
        self.inherited == Inherited::Always && self.invalidates != Invalidates::Nothing
    }

    /// Whether the flag is about one job alone, as `--end` is, so that each night may give its own.
    pub fn is_for_one_job(self) -> bool {
        self.inherited == Inherited::Never && self.invalidates == Invalidates::Nothing
    }

    /// Whether the flag says what a run's counts mean, and so goes with them to any job that reads
    /// them.
    pub fn describes_counts(self) -> bool {
        self.inherited == Inherited::Always && self.invalidates == Invalidates::Counts
    }
}

/// Declares a group of flags, as a struct that clap fills and a manifest stores.
///
/// ```text
/// /// The flag's help
/// #[arg(long)]
/// name: Type => { default: VALUE, inherited: Always, invalidates: Models, compared: Normalised }
/// ```
///
/// `inherited` and `invalidates` must be given. A `default` is recorded in the manifest; `implied`
/// in its place is not. Either gives the struct a method with the flag's name, which returns its
/// value or else the default. A default that depends on other flags is filled in by the check that
/// knows them.
macro_rules! declare_flags {
    (
        $(#[$group_attribute:meta])*
        pub struct $group:ident {
            $(
                $(#[$attribute:meta])*
                $flag:ident: $type:ty => {
                    $(default: $default:expr,)?
                    $(implied: $implied:expr,)?
                    inherited: $inherited:ident,
                    invalidates: $invalidates:ident
                    $(, compared: $compared:ident)?
                    $(, selects_pings: $selects_pings:literal)?
                }
            )*
        }
    ) => {
        #[derive(Debug, Clone, Default, clap::Args, serde::Serialize, serde::Deserialize)]
        #[serde(rename_all = "kebab-case")]
        $(#[$group_attribute])*
        pub struct $group {
            $($(#[$attribute])* pub $flag: Option<$type>,)*
        }

        impl $group {
            /// Each flag's field, with its rules.
            const DECLARED: &[(&str, Rules)] = &[$((
                stringify!($flag),
                Rules {
                    inherited: Inherited::$inherited,
                    invalidates: Invalidates::$invalidates,
                    $(compared: Compared::$compared,)?
                    $(selects_pings: $selects_pings,)?
                    $(implied: || serde_json::to_value::<$type>($implied).ok(),)?
                    ..Rules::STRICTEST
                },
            )),*];

            /// Gives its default to each flag that is not set, so that a manifest records it.
            pub(super) fn record_defaults(&mut self) {
                $($(self.$flag.get_or_insert_with(|| $default);)?)*
            }

            $(
                $(declare_flags!(@value $flag, $type, $default);)?
                $(declare_flags!(@value $flag, $type, $implied);)?
            )*
        }
    };
    (@value $flag:ident, $type:ty, $default:expr) => {
        /// The flag's value, or else its default.
        pub fn $flag(&self) -> $type {
            self.$flag.clone().unwrap_or_else(|| $default)
        }
    };
}

pub(super) use declare_flags;
