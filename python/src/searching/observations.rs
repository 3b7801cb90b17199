//! A search knows a Python observation by a symbol, which is its digest. This keeps the values that `likelihood` may yet need.

use psr_gym_planning::search::{MOST_PARTICLES, REMEMBERED_STEPS};
use pyo3::prelude::*;
use std::collections::{HashMap, VecDeque};

/// One that was drawn is asked about only until the next batch of steps, so at least a batch is kept.
const DRAWN_KEPT: usize = 2 * MOST_PARTICLES;

#[derive(Default)]
pub struct Observations {
    /// Those that were drawn lately, and those before them.
    drawn: [HashMap<usize, Py<PyAny>>; 2],
    /// The episode's own, which the filter may go through again.
    seen: VecDeque<(usize, Py<PyAny>)>,
}

impl Observations {
    pub fn add_drawn(&mut self, symbol: usize, value: &Bound<PyAny>) {
        if self.drawn[0].len() == DRAWN_KEPT {
            self.drawn.swap(0, 1);
            self.drawn[0].clear();
        }
        self.drawn[0].entry(symbol).or_insert_with(|| value.clone().unbind());
    }

    pub fn add_seen(&mut self, symbol: usize, value: &Bound<PyAny>) {
        self.seen.push_front((symbol, value.clone().unbind()));
        self.seen.truncate(REMEMBERED_STEPS + 1);
    }

    pub fn value(&self, symbol: usize) -> Option<&Py<PyAny>> {
        let drawn = self.drawn.iter().find_map(|drawn| drawn.get(&symbol));
        drawn.or_else(|| Some(&self.seen.iter().find(|seen| seen.0 == symbol)?.1))
    }
}
