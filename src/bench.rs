//! The inner loops, opened to `benches/kernels.rs`. This is no part of the API.

use throng_core::lanes::arch;
use throng_core::model::{
    self, BinState, Channel, Feed, History, Kind, OnlyStates, Series, Timeline, Value,
};
use throng_core::time::Timestamp;

use crate::settings::{Flags, Settings};

pub fn s2_cells(lat: &[f64], lon: &[f64], level: u8, cells: &mut [i64]) {
    throng_core::grid::s2_cells(arch(), lat, lon, level, cells);
}

/// Runs the default settings over series of 15-minute counts, with no I/O. `family` is `auto` or
/// one of the paper's.
pub fn model(family: &str, counts: &[Vec<u32>]) {
    let mut flags = Flags::default();
    flags.paper.family = clap::ValueEnum::from_str(family, false).ok();
    flags.model.model = flags.paper.family.map(|_| Kind::Paper);
    let Ok(Settings {
        clock,
        options: Some(options),
        ..
    }) = Settings::new(flags, true)
    else {
        unreachable!("the defaults are valid")
    };
    let mut history = History::new(clock, Timestamp::EPOCH);
    counts[0]
        .iter()
        .for_each(|_| history.add_bin(Feed::default(), BinState::Observed, Default::default()));
    let values = (0..).zip(counts).map(|(key, counts)| {
        history
            .feed
            .iter_mut()
            .zip(counts)
            .for_each(|(feed, &count)| feed.add_count(key, count.into()));
        (0..)
            .zip(counts)
            .map(|(t, &count)| Value {
                channel: Channel::Count,
                t,
                value: count.into(),
            })
            .collect()
    });
    let values: Vec<Vec<Value>> = values.collect();
    let series: Vec<Series> = values
        .iter()
        .map(|values| Series {
            values,
            shared: &[],
            saved: None,
            is_new: true,
            seed: 0,
        })
        .collect();
    model::run(
        arch(),
        &Timeline::new(history, options),
        &series,
        &mut OnlyStates::default(),
    )
    .expect("new series have no state to refuse");
}
