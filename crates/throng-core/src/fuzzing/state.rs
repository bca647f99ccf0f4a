//! A saved state whose bytes are wrong, though its checksum is right, is used or refused.

use std::sync::LazyLock;

use clap::ValueEnum;

use crate::lanes::arch;
use crate::model::{
    self, Absent, Backtest, BinState, Channel, Error, Feed, History, Kind, OnlyStates, Options,
    PaperOptions, Result, Series, Timeline, Value,
};
use crate::time::{Clock, Timestamp, Zone};

const FIRST_BINS: usize = 40;
const MORE_BINS: usize = 3;
const CHECKSUM_BYTES: usize = 4;

fn options(model: Kind) -> Options {
    Options {
        model,
        train: 12,
        ahead: 4,
        horizons: vec![1, 4],
        intervals: vec![80.0],
        backtest: Backtest::None,
        false_alarms: 0.05,
        paths: 1,
        seed: 0,
        parent_level: None,
        neighbours: false,
        absent: Absent::Zero,
        checkpoints: None,
        paper: PaperOptions::new(None),
    }
}

/// Adds some bins to a history, and carries one busy series over them. Returns its state.
fn carry_on(
    history: &mut History,
    model: Kind,
    bins: usize,
    saved: Option<&[u8]>,
) -> Result<Vec<u8>> {
    let value = |t: usize| Value {
        channel: Channel::Count,
        t: t as u32,
        value: (20 + t * 7 % 11) as f64,
    };
    let values: Vec<Value> = (history.end()..history.end() + bins).map(value).collect();
    for own in &values {
        let mut feed = Feed::default();
        feed.add_count(0, own.value as u64);
        history.add_bin(feed, BinState::Observed, Default::default());
    }
    let series = Series {
        values: &values,
        shared: &[],
        saved,
        is_new: false,
        seed: 0,
    };
    let mut sink = OnlyStates::default();
    model::run(
        arch(),
        &Timeline::new(history.clone(), options(model)),
        &[series],
        &mut sink,
    )?;
    Ok(sink.states.concat())
}

/// What a first run leaves for the next.
#[derive(Clone)]
struct FirstRun {
    model: Kind,
    history: History,
    state: Vec<u8>,
}

impl FirstRun {
    fn new(model: Kind) -> Self {
        let clock = Clock {
            zone: Zone::UTC,
            width: "6h".parse().expect("it is a width"),
        };
        let mut history = History::new(clock, Timestamp::EPOCH);
        let state =
            carry_on(&mut history, model, FIRST_BINS, None).expect("there is no state to refuse");
        Self {
            model,
            history: history.carried_on(&options(model)),
            state,
        }
    }
}

/// Damages a saved state, and carries on from it. The first byte chooses the model. Each three
/// after it are a place in its state, and a byte to put there.
pub fn saved_state(bytes: &[u8]) {
    static FIRST_RUNS: LazyLock<Vec<FirstRun>> = LazyLock::new(|| {
        Kind::value_variants()
            .iter()
            .copied()
            .map(FirstRun::new)
            .collect()
    });
    let Some((&choice, edits)) = bytes.split_first() else {
        return;
    };
    let FirstRun {
        model,
        mut history,
        mut state,
    } = FIRST_RUNS[usize::from(choice) % FIRST_RUNS.len()].clone();

    state.truncate(state.len() - CHECKSUM_BYTES);
    let length = state.len();
    for &[high, low, byte] in edits.as_chunks().0 {
        state[usize::from(u16::from_be_bytes([high, low])) % length] = byte;
    }
    state.extend(crc32fast::hash(&state).to_le_bytes());

    let is_edited = edits.len() >= 3;
    match carry_on(&mut history, model, MORE_BINS, Some(&state)) {
        Ok(_) => {}
        Err(Error::UnusableState { .. }) if is_edited => {}
        Err(error) => panic!("{error:?}"),
    }
}
