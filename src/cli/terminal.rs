//! What the program says. A closed pipe is no error: the reader has seen enough.

use crate::pages::fixed;
use crate::runner::Progress;
use crate::store::Record;
use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};
use psr_gym_core::{Error, Log, Recorder};
use psr_gym_planning::policy::Assessment;
use std::collections::HashMap;
use std::fmt::Display;
use std::io::Write;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

const PERCENT: u64 = 100;

/// Text from files and child processes must not steer the terminal.
fn printable(text: impl Display) -> String {
    text.to_string().replace(|character: char| character.is_control() && !"\n\t".contains(character), "\u{fffd}")
}

/// A result, on standard output.
pub fn say(text: impl Display) {
    writeln!(std::io::stdout().lock(), "{}", printable(text)).ok();
}

/// Progress, a warning or an error, on standard error.
pub fn tell(text: impl Display) {
    writeln!(std::io::stderr().lock(), "{}", printable(text)).ok();
}

pub fn warn(warnings: &[String]) {
    warnings.iter().for_each(|warning| tell(format!("warning: {warning}")));
}

pub fn note(notes: &[String]) {
    notes.iter().for_each(|note| tell(format!("note: {note}")));
}

/// One JSON value, or one `key: value` line for each key that applies.
pub fn report(value: &serde_json::Value, json: bool) {
    if json {
        return say(format!("{value:#}"));
    }
    for (key, value) in value.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null()) {
        say(format!("{key}: {}", value.as_str().map_or_else(|| value.to_string(), str::to_owned)));
    }
}

/// A word that a shell takes as it is.
pub fn quoted(word: impl AsRef<std::ffi::OsStr>) -> String {
    let word = word.as_ref().to_string_lossy();
    let plain = !word.is_empty()
        && word.chars().all(|character| character.is_ascii_alphanumeric() || "/._-".contains(character));
    if plain { word.into_owned() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}

/// Bars on a terminal, and one line per job anywhere else.
pub struct Bars {
    all: MultiProgress,
    total: ProgressBar,
    running: Mutex<HashMap<String, ProgressBar>>,
    pub failed: AtomicUsize,
    /// Jobs that failed on an option that their data cannot honour.
    pub refused: AtomicUsize,
}

impl Bars {
    pub fn new(jobs: usize) -> Self {
        let all = MultiProgress::new();
        let total = all.add(ProgressBar::new(jobs as u64).with_style(style("{bar:40} {pos}/{len} jobs, {elapsed}")));
        Self { all, total, running: Mutex::default(), failed: AtomicUsize::new(0), refused: AtomicUsize::new(0) }
    }
}

/// Logs one training, and shows its progress: as a bar on a terminal, and as a line for each tenth anywhere else.
pub struct TrainingBar {
    log: Log,
    bar: ProgressBar,
}

impl TrainingBar {
    pub fn new() -> Self {
        let bar = ProgressBar::new(PERCENT).with_style(style("{bar:40} {pos}% of the steps, {elapsed}"));
        Self { log: Log::default(), bar }
    }

    pub fn finish(self) -> Log {
        self.bar.finish_and_clear();
        self.log
    }
}

impl Recorder for TrainingBar {
    fn scalar(&mut self, tag: &str, step: usize, value: f64) {
        self.log.scalar(tag, step, value);
    }

    fn choice(&mut self, name: &str, value: &str) {
        self.log.choice(name, value);
    }

    fn warning(&mut self, message: &str) {
        self.log.warning(message);
    }

    fn progress(&mut self, share: f64) {
        let (before, now) = (self.bar.position(), (share * PERCENT as f64) as u64);
        if now > before {
            self.bar.set_position(now);
        }
        if self.bar.is_hidden() && now / 10 > before / 10 {
            tell(format!("spent {now}% of the steps"));
        }
    }
}

/// Shows the bounds of a plan as they close: in place on a terminal, and anywhere else as a line each time the time has doubled.
pub struct BoundsLine {
    line: ProgressBar,
    began: Instant,
    due: Duration,
    upper: Option<f64>,
}

impl BoundsLine {
    const FIRST_DUE: Duration = Duration::from_secs(1);
    const REDRAWN_EVERY: Duration = Duration::from_millis(100);

    pub fn new() -> Self {
        let line =
            ProgressBar::new_spinner().with_style(style("{spinner} {msg}")).with_finish(ProgressFinish::AndClear);
        Self { line, began: Instant::now(), due: Self::FIRST_DUE, upper: None }
    }
}

impl Recorder for BoundsLine {
    fn scalar(&mut self, tag: &str, _: usize, value: f64) {
        let elapsed = self.began.elapsed();
        if tag == "plan/upper" {
            self.upper = Some(value);
        } else if tag == "plan/value" && elapsed >= self.due {
            let upper = self.upper.map(|upper| format!(", upper {upper:.6}, gap {:.6}", upper - value));
            let text = format!("{:.0} s: lower {value:.6}{}", elapsed.as_secs_f64(), upper.unwrap_or_default());
            if self.line.is_hidden() {
                tell(text);
                self.due = 2 * elapsed;
            } else {
                self.line.set_message(text);
                self.line.tick();
                self.due = elapsed + Self::REDRAWN_EVERY;
            }
        }
    }
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).expect("the templates are fixed")
}

impl Progress for Bars {
    fn started(&self, job: &Record) {
        if !self.all.is_hidden() {
            let bar = self.all.add(
                ProgressBar::new(PERCENT)
                    .with_style(style("{spinner} {bar:20} {wide_msg} {elapsed}"))
                    .with_message(job.title()),
            );
            bar.enable_steady_tick(Duration::from_millis(150));
            self.total.tick();
            self.running.lock().unwrap_or_else(PoisonError::into_inner).insert(job.title(), bar);
        }
    }

    fn advanced(&self, job: &Record, share: f64) {
        if let Some(bar) = self.running.lock().unwrap_or_else(PoisonError::into_inner).get(&job.title()) {
            bar.set_position((share * PERCENT as f64) as u64);
        }
    }

    fn finished(&self, job: &Record, failure: Option<&Error>) {
        self.failed.fetch_add(failure.is_some().into(), Relaxed);
        self.refused.fetch_add(failure.is_some_and(Error::is_bad_input).into(), Relaxed);
        let mut running = self.running.lock().unwrap_or_else(PoisonError::into_inner);
        self.total.inc(1);
        if let Some(bar) = running.remove(&job.title()) {
            bar.finish_and_clear();
            return self.all.remove(&bar);
        }
        let outcome = match (failure, job.metrics.score) {
            (Some(_), _) => "failed".to_owned(),
            (None, Some(score)) => format!("score {}", fixed(score, 3)),
            (None, None) => format!("return {}", fixed(job.metrics.discounted_return.unwrap_or_default(), 3)),
        };
        tell(format!(
            "[{}/{}] {}: {outcome}",
            self.total.position(),
            self.total.length().unwrap_or_default(),
            job.title()
        ));
    }
}

impl Drop for Bars {
    fn drop(&mut self) {
        self.total.finish_and_clear();
    }
}

/// The figures and the verdict, and then what they rest on.
pub fn report_assessment(assessment: &Assessment) {
    let Assessment { log, policy, gain, verdict, basis, .. } = assessment;
    report(
        &serde_json::json!({ "log": log.to_string(), "policy": policy.to_string(), "gain": gain.to_string(), "verdict": verdict }),
        false,
    );
    basis.iter().for_each(say);
}
