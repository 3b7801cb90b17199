//! Showing a job while it trains: its progress, and its learning curves in TensorBoard.

use super::Progress;
use crate::store::tensorboard::Events;
use crate::store::{Record, RunFolder};
use psr_gym_core::{Log, Recorder};
use std::fs::File;
use std::io::Write;
use std::time::{Duration, Instant};

/// New points are written this often, so a shorter job writes its events only once.
const INTERVAL: Duration = Duration::from_secs(3);
/// Progress is passed on when it has grown by this share.
const PROGRESS_STEP: f64 = 0.01;

/// Keeps everything in the job's log, and appends `train/` points to an event file, which the finished job replaces.
pub struct LiveRecorder<'a> {
    log: &'a mut Log,
    job: &'a Record,
    tag_suffix: String,
    folder: &'a RunFolder,
    progress: &'a dyn Progress,
    shown_share: f64,
    unwritten: Events,
    file: Option<File>,
    last_write: Instant,
}

impl<'a> LiveRecorder<'a> {
    pub fn new(
        log: &'a mut Log,
        job: &'a Record,
        tag_suffix: String,
        folder: &'a RunFolder,
        progress: &'a dyn Progress,
    ) -> Self {
        let (unwritten, last_write) = (Events::new(), Instant::now());
        Self { log, job, tag_suffix, folder, progress, shown_share: 0.0, unwritten, file: None, last_write }
    }

    /// A failure here loses nothing, since the log has every point, and storing the job reports it.
    fn write(&mut self) {
        self.last_write = Instant::now();
        if let Some(file) = &mut self.file {
            file.write_all(&self.unwritten.take()).ok();
        } else if let Ok(path) = self.folder.save_events(self.job, self.unwritten.bytes()) {
            self.unwritten.take();
            self.file = File::options().append(true).open(path).ok();
        }
    }
}

impl Recorder for LiveRecorder<'_> {
    fn scalar(&mut self, tag: &str, step: usize, value: f64) {
        self.log.scalar(tag, step, value);
        if tag.starts_with("train/") {
            self.unwritten.scalar(&format!("{tag}{}", self.tag_suffix), step, value);
            if self.last_write.elapsed() >= INTERVAL {
                self.write();
            }
        }
    }

    fn choice(&mut self, name: &str, value: &str) {
        self.log.choice(name, value);
    }

    fn warning(&mut self, message: &str) {
        self.log.warning(message);
    }

    fn progress(&mut self, share: f64) {
        if share >= self.shown_share + PROGRESS_STEP {
            self.shown_share = share;
            self.progress.advanced(self.job, share.min(1.0));
        }
    }

    fn planned(&mut self, seconds: f64) {
        self.log.planned(seconds);
    }
}
