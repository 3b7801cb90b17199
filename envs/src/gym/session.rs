//! The conversation with the Python process that holds an environment and its duplicates.
//!
//! A round trip costs more than a step of most environments. So steps that are announced are sent
//! together, and their replies are read one by one. `environment.py` describes the requests.

use super::child::Child;
use psr_gym_core::{Action, ActionRef, Error, Image, Problem, RealActions, Result};
use std::collections::VecDeque;
use std::time::Duration;

/// Making an environment may take this many times as long as a step.
pub const START_TIMEOUTS: u32 = 3;

const NO_MASK: u8 = 0;
const MASK: u8 = 1;
/// In place of the index of an action that is given by its values.
const BY_VALUES: u64 = u64::MAX;

pub struct Session {
    child: Child,
    actions: usize,
    /// The values in a real action, for which every request has room.
    components: usize,
    timeout: Duration,
    unsent: Vec<u8>,
    /// The copy and action of each step whose reply is still to be read.
    awaited: VecDeque<(u32, Action)>,
    copies: u32,
    /// The numbers of copies that were dropped.
    released: Vec<u32>,
}

pub struct Outcome {
    pub reward: f64,
    pub terminated: bool,
    pub truncated: bool,
    /// Whether the episode is a success if it ends here, where anything says.
    pub success: Option<bool>,
}

/// An observation, still encoded, and the actions that it allows.
pub struct Sight {
    pub allowed: Option<Vec<bool>>,
    pub bytes: Vec<u8>,
}

impl Session {
    pub fn new(child: Child, problem: &Problem, timeout: Duration) -> Self {
        let components = problem.real_actions.as_ref().map_or(0, RealActions::components);
        let (unsent, awaited, released) = Default::default();
        Self { child, actions: problem.actions.len(), components, timeout, unsent, awaited, copies: 1, released }
    }

    pub fn notes(&self) -> &[String] {
        &self.child.notes
    }

    pub fn note(&mut self, note: String) {
        if !self.child.notes.contains(&note) {
            self.child.notes.push(note);
        }
    }

    /// Makes one more environment, and gives its number, unless what Python made is one that it already had.
    pub fn add_copy(&mut self, time_limit: Option<usize>) -> Result<Option<u32>> {
        let copy = self.released.pop().unwrap_or(self.copies);
        self.copies = self.copies.max(copy + 1);
        Ok(self.remake(copy, time_limit)?.then_some(copy))
    }

    pub fn release(&mut self, copy: u32) {
        self.released.push(copy);
    }

    /// Gives whether the environment is a new one.
    pub fn remake(&mut self, copy: u32, time_limit: Option<usize>) -> Result<bool> {
        self.ask(b'M', copy, time_limit.unwrap_or(0) as u64, START_TIMEOUTS * self.timeout).map(|is_new| is_new == [1])
    }

    pub fn reset(&mut self, copy: u32, seed: u64) -> Result<Sight> {
        let reply = self.ask(b'R', copy, seed, self.timeout)?;
        self.sight(&reply)
    }

    pub fn render(&mut self, copy: u32) -> Result<Option<Image>> {
        let reply = self.ask(b'P', copy, 0, START_TIMEOUTS * self.timeout)?;
        let Some((width, pixels)) = reply.split_first_chunk() else { return Ok(None) };
        let width = u32::from_le_bytes(*width) as usize;
        Ok(pixels.len().checked_div(3 * width).map(|height| Image { width, height, pixels: pixels.to_vec() }))
    }

    pub fn announce(&mut self, copy: u32, actions: &mut dyn Iterator<Item = Action>) {
        for (at, action) in actions.enumerate() {
            let number = if action.values.is_some() { BY_VALUES } else { action.index as u64 };
            self.request(if at == 0 { b'S' } else { b'A' }, copy, number, action.values.as_deref());
            self.awaited.push_back((copy, action));
        }
    }

    pub fn step(&mut self, copy: u32, action: ActionRef) -> Result<(Outcome, Sight)> {
        if self.awaited.is_empty() {
            self.announce(copy, &mut std::iter::once(action.into()));
        }
        if self.awaited.front().map(|(copy, action)| (*copy, action.view())) != Some((copy, action)) {
            return Err(Error::Environment("a step was not the one that was announced".to_owned()));
        }
        self.next_step()
    }

    fn next_step(&mut self) -> Result<(Outcome, Sight)> {
        let copy = self.awaited.pop_front().map(|(copy, _)| copy);
        let reply = self.reply(self.timeout)?;
        let Some((reward, [terminated, truncated, judged, success, sight @ ..])) = reply.split_first_chunk() else {
            return Err(too_short());
        };
        let (terminated, truncated) = (*terminated != 0, *truncated != 0);
        if terminated || truncated || sight.first() != Some(&NO_MASK) {
            self.awaited.retain(|step| Some(step.0) != copy);
        }
        let success = (*judged != 0).then_some(*success != 0);
        Ok((Outcome { reward: f64::from_le_bytes(*reward), terminated, truncated, success }, self.sight(sight)?))
    }

    fn sight(&mut self, reply: &[u8]) -> Result<Sight> {
        let (&kind, rest) = reply.split_first().ok_or_else(too_short)?;
        if kind == MASK {
            let (mask, bytes) = rest.split_at_checked(self.actions).ok_or_else(too_short)?;
            return Ok(Sight { allowed: Some(mask.iter().map(|&entry| entry != 0).collect()), bytes: bytes.to_vec() });
        }
        if kind != NO_MASK {
            let fix = format!("give one number for each of the {} actions", self.actions);
            self.note(format!("the action mask does not fit the actions, so it is ignored; {fix}"));
        }
        Ok(Sight { allowed: None, bytes: rest.to_vec() })
    }

    /// One request and its reply, after any steps that were announced and then never taken.
    fn ask(&mut self, kind: u8, copy: u32, number: u64, timeout: Duration) -> Result<Vec<u8>> {
        while !self.awaited.is_empty() {
            self.next_step()?;
        }
        self.request(kind, copy, number, None);
        self.reply(timeout)
    }

    fn request(&mut self, kind: u8, copy: u32, number: u64, values: Option<&[f32]>) {
        self.unsent.push(kind);
        self.unsent.extend(copy.to_le_bytes());
        self.unsent.extend(number.to_le_bytes());
        let padded = values.into_iter().flatten().chain(std::iter::repeat(&0.0)).take(self.components);
        self.unsent.extend(padded.flat_map(|value| value.to_le_bytes()));
    }

    fn reply(&mut self, timeout: Duration) -> Result<Vec<u8>> {
        if !self.unsent.is_empty() {
            self.child.send(&self.unsent);
            self.unsent.clear();
        }
        self.child.reply(timeout)
    }
}

impl Drop for Session {
    /// The end of the requests would say the same, but a fork of this process may keep their pipe open.
    fn drop(&mut self) {
        self.unsent.clear();
        self.request(b'Q', 0, 0, None);
        self.child.send(&self.unsent);
    }
}

fn too_short() -> Error {
    Error::Environment("Python sent a step that is too short".to_owned())
}
