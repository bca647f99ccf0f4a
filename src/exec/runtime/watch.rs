//! One process's watch on a step. It learns when the step is called off and, on a cluster, shows
//! the client that tasks are at work. A thread does both, so no task waits for the store.

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock, Mutex};
use std::time::{Duration, Instant};

use bytes::Bytes;
use serde::de::DeserializeOwned;

use super::folder::{Attached, BEATS, OPEN_FILE, attachment};
use crate::error::{Error, Result};
use crate::locks::locked;
use crate::store::Location;

const LOOK_EVERY: Duration = Duration::from_secs(1);
/// How often a process shows life. Each beats on an object of its own, since Google allows one
/// write a second to each.
const BEAT_EVERY: Duration = Duration::from_secs(5);
/// Beats stop once no task has moved for this long. It is well over what any request may take with
/// its retries.
const LONGEST_PAUSE: Duration = Duration::from_secs(900);

static WATCHES: LazyLock<Mutex<HashMap<Location, Arc<Watch>>>> = LazyLock::new(Mutex::default);
static PROCESS: LazyLock<String> = LazyLock::new(|| uuid::Uuid::new_v4().simple().to_string());

/// An attachment's place, and the type of what was made of it.
type MadeFrom = (Range<u64>, TypeId);

/// One process's watch on one step, which all its running tasks share.
#[derive(Debug)]
pub struct Watch {
    folder: Location,
    beats: bool,
    is_called_off: AtomicBool,
    has_moved: AtomicBool,
    last_beat: Mutex<Instant>,
    attachments: Mutex<HashMap<Range<u64>, Bytes>>,
    made: Mutex<HashMap<MadeFrom, Arc<dyn Any + Send + Sync>>>,
}

impl Watch {
    /// The watch on the step in `folder`. The first task to ask starts it.
    pub fn on(folder: &Location, beats: bool) -> Arc<Self> {
        let mut watches = locked(&WATCHES);
        // A step with no task left here has most likely ended, and its polygons may be large.
        let idle = watches
            .iter()
            .filter(|(own, watch)| *own != folder && Arc::strong_count(watch) <= 2);
        idle.for_each(|(_, watch)| locked(&watch.made).clear());
        let watch = watches.entry(folder.clone()).or_insert_with(|| {
            let watch = Arc::new(Self {
                folder: folder.clone(),
                beats,
                is_called_off: AtomicBool::new(false),
                has_moved: AtomicBool::new(true),
                last_beat: Mutex::new(Instant::now()),
                attachments: Mutex::default(),
                made: Mutex::default(),
            });
            let watched = watch.clone();
            // Without the thread, tasks still look at their step before they sign off.
            std::thread::Builder::new()
                .name("watch".into())
                .spawn(move || watched.keep())
                .ok();
            watch
        });
        watch.has_moved.store(true, Relaxed);
        watch.clone()
    }

    /// Some bytes of the step's attachments, which are kept for the next task.
    pub fn attachment(&self, bytes: Range<u64>) -> Result<Bytes> {
        let kept = locked(&self.attachments).get(&bytes).cloned();
        let fetched = kept.map_or_else(|| attachment(&self.folder, bytes.clone()), Ok)?;
        locked(&self.attachments).insert(bytes, fetched.clone());
        Ok(fetched)
    }

    /// What `make` makes of an attachment, which is kept for the next task. Those that ask
    /// meanwhile wait for it.
    pub fn made_once<T: DeserializeOwned, Made: Send + Sync + 'static>(
        &self,
        attached: &Attached<T>,
        make: impl FnOnce(T) -> Arc<Made>,
    ) -> Result<Arc<Made>> {
        let key = (attached.bytes.clone(), TypeId::of::<Made>());
        let mut made = locked(&self.made);
        if let Some(value) = made
            .get(&key)
            .and_then(|value| value.clone().downcast().ok())
        {
            return Ok(value);
        }
        let value = make(attached.read(&self.folder)?);
        made.insert(key, value.clone());
        Ok(value)
    }

    /// Notes that a task has moved. Fails if its work is no longer wanted.
    pub fn proceed(&self) -> Result<()> {
        self.has_moved.store(true, Relaxed);
        if self.is_called_off.load(Relaxed) {
            Err(self.called_off())
        } else {
            Ok(())
        }
    }

    /// Asks the store itself whether the step is still open.
    pub fn check_step_is_open(&self) -> Result<()> {
        if self.folder.join(OPEN_FILE).file()?.is_none() {
            self.is_called_off.store(true, Relaxed);
            return Err(self.called_off());
        }
        Ok(())
    }

    /// Shows life, if it is time to. Tasks call this as they end, since the thread may never find a
    /// short one running.
    pub fn beat_if_due(&self) {
        let mut last_beat = locked(&self.last_beat);
        if self.beats && last_beat.elapsed() >= BEAT_EVERY {
            *last_beat = Instant::now();
            drop(last_beat);
            // A beat that fails costs at most a repeat of the stage.
            let beat = |()| {
                self.folder
                    .join(BEATS)
                    .join(&PROCESS)
                    .write(uuid::Uuid::new_v4().to_string())
            };
            self.check_step_is_open().and_then(beat).ok();
        }
    }

    fn called_off(&self) -> Error {
        Error::Other(format!(
            "the job's temporary files in {} were removed while it ran",
            self.folder
        ))
    }

    fn keep(self: Arc<Self>) {
        let mut moved = Instant::now();
        loop {
            std::thread::sleep(LOOK_EVERY);
            if self.has_moved.swap(false, Relaxed) {
                moved = Instant::now();
            }
            let mut watches = locked(&WATCHES);
            // This thread and the list hold it too.
            let has_tasks = Arc::strong_count(&self) > 2;
            if !has_tasks && moved.elapsed() > 4 * BEAT_EVERY {
                watches.remove(&self.folder);
                return;
            }
            drop(watches);
            if has_tasks && self.check_step_is_open().is_ok() && moved.elapsed() < LONGEST_PAUSE {
                self.beat_if_due();
            }
        }
    }
}
