//! Lets an operator before the shuffle fold an agent's repeated pings into one row, where that
//! pays.
//!
//! Folding is only a saving: the operator after the shuffle merges whatever is left. Every choice
//! here depends on the rows alone, so a task that runs again sends the same rows, as receipts need.

use hashbrown::HashTable;

use super::numbered::mix_pair;
use crate::input::AgentId;

/// Rows are closed once this many agents have some open. With 64 bytes each, that is 16 MB.
const MOST_AGENTS: usize = 1 << 18;
/// Up to this many fit in the processor's second cache. More are taken on only if folding is known
/// to pay.
const FEW_AGENTS: usize = 1 << 14;
/// Whether folding pays is judged over this many pings, or fewer if the table fills.
const TRIAL_PINGS: usize = 1 << 20;
/// The pings that pass before the next sample, after a failed trial with many agents.
const RESTING_PINGS: usize = 16 * TRIAL_PINGS;
/// One agent in so many is in the sample.
const SAMPLED_ONE_IN: u64 = 64;
/// A sample is judged after this many of its pings.
const SAMPLE_PINGS: usize = 2048;

/// The rows that each agent still has open.
pub struct OpenAgents<T> {
    /// The agents with their open rows, in order of first sight.
    agents: Vec<(AgentId, T)>,
    /// Places in `agents`.
    index: HashTable<u32>,
    /// The place of the agent last asked for.
    last: usize,
    mode: Mode,
    trial: Trial,
}

enum Mode {
    /// Pings are folded, with room for so many agents before the next judgement.
    Folding(usize),
    /// Each ping is a row. For each sampled agent there is a hash of its last one.
    Sampling(Vec<u64>),
    /// Each ping is a row, for so many more.
    Resting(usize),
}

#[derive(Default)]
struct Trial {
    pings: usize,
    rows: usize,
}

impl Trial {
    /// A row costs about three times as much to shuffle and merge as a ping does to look up.
    fn has_paid(&self) -> bool {
        self.rows * 3 <= self.pings * 2
    }
}

#[inline(always)]
fn hash(agent: AgentId) -> u64 {
    mix_pair(agent as u64, (agent >> 64) as u64)
}

impl<T: Default> OpenAgents<T> {
    pub fn new() -> Self {
        let mode = Mode::Folding(FEW_AGENTS);
        Self {
            agents: Vec::new(),
            index: HashTable::new(),
            last: 0,
            mode,
            trial: Trial::default(),
        }
    }

    /// Whether to fold the next batch. If not, each of its pings should become a row, and go to
    /// [`Self::sample`].
    pub fn is_folding(&self) -> bool {
        matches!(self.mode, Mode::Folding(_))
    }

    /// Files are mostly in order of agent, or list the agents in the same order again and again. So
    /// the last agent and its follower are tried before the index.
    #[inline(always)]
    pub fn of(&mut self, agent: AgentId) -> &mut T {
        let is_at = |place: usize| {
            self.agents
                .get(place)
                .is_some_and(|(known, _)| *known == agent)
        };
        if !is_at(self.last) {
            self.last = if is_at(self.last + 1) {
                self.last + 1
            } else {
                self.look_up(agent)
            };
        }
        &mut self.agents[self.last].1
    }

    #[inline(always)]
    fn look_up(&mut self, agent: AgentId) -> usize {
        let Self { agents, index, .. } = self;
        let entry = index.entry(
            hash(agent),
            |&place| agents[place as usize].0 == agent,
            |&place| hash(agents[place as usize].0),
        );
        let add = || {
            agents.push((agent, T::default()));
            agents.len() as u32 - 1
        };
        *entry.or_insert_with(add).get() as usize
    }

    /// Finds out cheaply whether folding would pay. `row` gives a hash that is equal for pings that
    /// would fold.
    pub fn sample(&mut self, agents: &[[u8; 16]], mut row: impl FnMut(usize) -> u64) {
        let Mode::Sampling(last_rows) = &mut self.mode else {
            return;
        };
        for (ping, &agent) in agents.iter().enumerate() {
            let agent = hash(AgentId::from_le_bytes(agent));
            if agent.is_multiple_of(SAMPLED_ONE_IN) {
                let row = agent ^ row(ping);
                let last =
                    std::mem::replace(&mut last_rows[(agent >> 32) as usize % FEW_AGENTS], row);
                self.trial.pings += 1;
                self.trial.rows += usize::from(last != row);
            }
        }
    }

    /// Notes how a batch went. Returns whether the open rows must now be closed, with
    /// [`Self::take`].
    pub fn after_batch(&mut self, pings: usize, rows_opened: usize) -> bool {
        let sampling = || Mode::Sampling(vec![0; FEW_AGENTS]);
        match self.mode {
            Mode::Resting(left) => {
                self.mode = if left > pings {
                    Mode::Resting(left - pings)
                } else {
                    sampling()
                }
            }
            Mode::Sampling(_) if self.trial.pings < SAMPLE_PINGS => {}
            Mode::Sampling(_) => {
                if std::mem::take(&mut self.trial).has_paid() {
                    self.mode = Mode::Folding(MOST_AGENTS);
                }
            }
            Mode::Folding(room) => {
                self.trial.pings += pings;
                self.trial.rows += rows_opened;
                // A batch more must fit, or the table would double.
                let is_full = self.agents.len() + pings > MOST_AGENTS;
                if is_full || self.agents.len() > room || self.trial.pings >= TRIAL_PINGS {
                    self.mode = if std::mem::take(&mut self.trial).has_paid() {
                        Mode::Folding(MOST_AGENTS)
                    } else if room == FEW_AGENTS {
                        sampling()
                    } else {
                        Mode::Resting(RESTING_PINGS)
                    };
                }
                return is_full || !self.is_folding();
            }
        }
        false
    }

    /// Empties the table.
    pub fn take(&mut self) -> Vec<(AgentId, T)> {
        self.index = HashTable::new();
        std::mem::take(&mut self.agents)
    }

    pub fn bytes(&self) -> usize {
        self.agents.capacity() * size_of::<(AgentId, T)>() + self.index.allocation_size()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The share of three million pings that are folded, when each is of `agent(ping)` at
    /// `place(ping)`.
    fn share_folded(agent: impl Fn(u64) -> u64, place: impl Fn(u64) -> u64) -> f64 {
        const BATCH: u64 = 8000;
        const BATCHES: u64 = 375;
        let mut open = OpenAgents::<Option<u64>>::new();
        let mut folded = 0;
        for first in (0..BATCHES).map(|batch| batch * BATCH) {
            let pings = first..first + BATCH;
            let mut opened = BATCH as usize;
            if open.is_folding() {
                opened = pings
                    .filter(|&at| open.of(agent(at).into()).replace(place(at)) != Some(place(at)))
                    .count();
            } else {
                let agents: Vec<_> = pings
                    .map(|at| AgentId::from(agent(at)).to_le_bytes())
                    .collect();
                open.sample(&agents, |at| place(first + at as u64));
            }
            folded += BATCH as usize - opened;
            if open.after_batch(BATCH as usize, opened) {
                open.take();
            }
        }
        folded as f64 / (BATCH * BATCHES) as f64
    }

    #[test]
    fn folding_is_taken_up_where_it_pays() {
        assert!(
            share_folded(|ping| ping / 10, |_| 1) > 0.89,
            "in order of agent"
        );
        assert!(
            share_folded(|ping| ping % 100_000, |_| 1) > 0.8,
            "many agents, in turn"
        );
        assert!(
            share_folded(
                |ping| ping % 100_000,
                |ping| if ping < 1_000_000 { ping } else { 0 }
            ) > 0.5,
            "later on"
        );
        assert!(
            share_folded(|ping| ping * 3 / 4, |_| 1) < 0.02,
            "with one repeat in four"
        );
    }
}
