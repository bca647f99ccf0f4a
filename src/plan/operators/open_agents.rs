//! Lets an operator before the shuffle fold an agent's repeated pings into one row, where that pays.
//!
//! Folding is only a saving: the operator after the shuffle merges whatever is left. Every choice
//! here depends on the rows alone, so a task that runs again sends the same rows, as receipts need.

use hashbrown::HashTable;

use crate::input::AgentId;
use crate::plan::runtime::mix_pair;

/// Rows are closed once this many agents have some open. With 64 bytes each, that is 16 MB.
const MOST_AGENTS: usize = 1 << 18;
/// Whether folding pays is judged over this many pings, or fewer if the table fills.
const TRIAL_PINGS: usize = 1 << 20;
/// After a failed trial, this many pings pass before the next.
const RESTING_PINGS: usize = 16 * TRIAL_PINGS;

/// The rows that each agent still has open.
pub struct OpenAgents<T> {
    /// In order of first sight.
    agents: Vec<(AgentId, T)>,
    /// Places in `agents`.
    index: HashTable<u32>,
    /// The place of the agent last asked for.
    last: usize,
    trial: Trial,
    /// Pings to go until the next trial.
    resting: usize,
}

#[derive(Default)]
struct Trial {
    pings: usize,
    rows_opened: usize,
}

fn hash(agent: AgentId) -> u64 {
    mix_pair(agent as u64, (agent >> 64) as u64)
}

impl<T: Default> OpenAgents<T> {
    pub fn new() -> Self {
        Self { agents: Vec::new(), index: HashTable::new(), last: 0, trial: Trial::default(), resting: 0 }
    }

    /// Whether to fold the next batch. If not, each of its pings should become a row.
    pub fn is_folding(&self) -> bool {
        self.resting == 0
    }

    /// Files are mostly in order of agent, or list the agents in the same order again and again. So
    /// the last agent and its follower are tried before the index.
    #[inline(always)]
    pub fn of(&mut self, agent: AgentId) -> &mut T {
        let is_at = |place: usize| self.agents.get(place).is_some_and(|(known, _)| *known == agent);
        if !is_at(self.last) {
            self.last = if is_at(self.last + 1) { self.last + 1 } else { self.look_up(agent) };
        }
        &mut self.agents[self.last].1
    }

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

    /// Notes how a batch went. Returns whether the open rows must now be closed, with [`Self::take`].
    pub fn after_batch(&mut self, pings: usize, rows_opened: usize) -> bool {
        if !self.is_folding() {
            self.resting = self.resting.saturating_sub(pings);
            return false;
        }
        self.trial.pings += pings;
        self.trial.rows_opened += rows_opened;
        // A batch more must fit, or the table would double.
        let is_full = self.agents.len() + pings > MOST_AGENTS;
        if is_full || self.trial.pings >= TRIAL_PINGS {
            let Trial { pings, rows_opened } = std::mem::take(&mut self.trial);
            // A row costs about three times as much to shuffle and merge as a ping does to look up.
            if rows_opened * 3 > pings * 2 {
                self.resting = RESTING_PINGS;
            }
        }
        is_full || !self.is_folding()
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
