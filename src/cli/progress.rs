//! Progress and warnings on stderr: a bar on a terminal, and plain lines anywhere else.

use std::io::{IsTerminal, Write};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressFinish, ProgressStyle};

use crate::engine::Progress;

const LINE_EVERY: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Terminal(Mutex<Option<ShownStep>>);

struct ShownStep {
    name: String,
    tasks: usize,
    began: Instant,
    last_line: Option<Instant>,
    /// The bar, which hides itself if stderr is no terminal.
    bar: ProgressBar,
}

impl Terminal {
    pub fn say(&self, line: &str) {
        let write = || writeln!(std::io::stderr(), "{}", line.replace(char::is_control, " ")).ok();
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .as_ref()
            .map_or_else(write, |step| step.bar.suspend(write));
    }
}

impl Progress for Terminal {
    fn tasks(&self, name: &str, done: usize, of: usize) {
        let mut current = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        current.take_if(|step| step.name != name);
        let step = current.get_or_insert_with(|| {
            let style = ProgressStyle::with_template("{bar:24} {msg}")
                .unwrap_or_else(|_| ProgressStyle::default_bar());
            let bar = ProgressBar::new(of as u64)
                .with_style(style)
                .with_finish(ProgressFinish::AndClear);
            ShownStep {
                name: name.into(),
                tasks: of,
                began: Instant::now(),
                last_line: None,
                bar,
            }
        });
        let left = (done > 0).then(|| {
            step.began
                .elapsed()
                .mul_f64(of.saturating_sub(done) as f64 / done as f64)
        });
        let line = format!(
            "{name}: {done}/{of} tasks{}",
            left.map_or(String::new(), |left| format!(
                ", about {} left",
                HumanDuration(left)
            ))
        );
        if std::io::stderr().is_terminal() {
            step.bar.set_position(done as u64);
            step.bar.set_message(line);
        } else if step.last_line.unwrap_or(step.began).elapsed()
            >= if step.last_line.is_some() {
                LINE_EVERY
            } else {
                LINE_EVERY / 5
            }
        {
            step.last_line = Some(Instant::now());
            writeln!(std::io::stderr(), "{line}").ok();
        }
    }

    fn step_done(&self, name: &str) {
        let step = self.0.lock().unwrap_or_else(PoisonError::into_inner).take();
        if let Some((tasks, seconds)) =
            step.map(|step| (step.tasks, step.began.elapsed().as_secs_f64()))
        {
            self.say(&format!("{name}: {tasks}/{tasks} tasks in {seconds:.1} s"));
        }
    }

    fn warn(&self, message: &str) {
        self.say(&format!("warning: {message}"));
    }
}
