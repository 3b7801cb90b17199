//! The Python at the other end of the bridge: talking to it, and saying what went wrong with it.

use super::process::Process;
use psr_gym_core::{Error, Result, interrupt};
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::fs::FileTypeExt;
use std::time::{Duration, Instant};

/// Once the user has ended the budget, an environment gets this long to answer.
const LAST_ANSWER: Duration = Duration::from_secs(2);

/// A reply is never longer than this.
const LONGEST_REPLY: usize = 1 << 28;

/// A Python process that serves one module of the bridge.
pub struct Child {
    /// Closing it tells the child to finish.
    requests: Option<File>,
    replies: io::BufReader<File>,
    /// `None` if Python started this program, rather than the other way round.
    process: Option<Process>,
    /// How long the child may take to finish.
    patience: Duration,
    /// The process that this belongs to. A fork of that one shares the pipes, and must leave them alone.
    owner: u32,
    /// What the child has had to say beside its replies.
    pub(super) notes: Vec<String>,
}

impl Child {
    /// Runs `serve(request)` of `psr_gym_bridge.{server}`, by default in the interpreter that PSR_GYM_PYTHON names or else python3.
    pub fn start(python: Option<&str>, server: &str, request: serde_json::Value, patience: Duration) -> Result<Self> {
        let (process, requests, replies) = Process::start(python, server, request)?;
        let [requests, replies] = [OwnedFd::from(requests), OwnedFd::from(replies)].map(File::from);
        Ok(Self::new(requests, replies, Some(process), patience))
    }

    fn new(requests: File, replies: File, process: Option<Process>, patience: Duration) -> Self {
        let replies = io::BufReader::new(replies);
        Self { requests: Some(requests), replies, process, patience, owner: std::process::id(), notes: Vec::new() }
    }

    fn is_forked(&self) -> bool {
        self.owner != std::process::id()
    }

    /// Sends `request` to the Python that started this program with a socket as its standard input.
    pub fn caller(request: serde_json::Value) -> Result<Self> {
        let socket = || {
            let file = File::from(io::stdin().as_fd().try_clone_to_owned().ok()?);
            file.metadata().ok()?.file_type().is_socket().then_some(file)
        };
        let refusal = || {
            Error::Input("only `psr_gym.train` and `psr_gym.assess` in Python can serve `-`; give a Gymnasium id, or a model file".into())
        };
        let (requests, replies) = socket().zip(socket()).ok_or_else(refusal)?;
        let mut caller = Self::new(requests, replies, None, Duration::ZERO);
        caller.send_message(request.to_string().as_bytes());
        Ok(caller)
    }

    /// Sends bytes as they are.
    pub fn send(&mut self, requests: &[u8]) {
        // If the child has gone, its reply or the lack of one says more than the broken pipe.
        if !self.is_forked() {
            self.requests.as_mut().map(|pipe| pipe.write_all(requests));
        }
    }

    /// Sends bytes after their length.
    pub fn send_message(&mut self, message: &[u8]) {
        self.send(&[&(message.len() as u32).to_le_bytes(), message].concat());
    }

    /// The next reply. After any failure but unusable input or a broken contract, the child has been ended.
    pub fn reply(&mut self, timeout: Duration) -> Result<Vec<u8>> {
        if self.is_forked() {
            let cause = "this environment belongs to the process that this one was forked from";
            return Err(Error::Environment(format!("{cause}; reset it or make it anew here")));
        }
        let cause = match self.read_reply(Instant::now() + timeout) {
            Ok((b'N', note)) => {
                self.notes.push(String::from_utf8_lossy(&note).into_owned());
                return self.reply(timeout);
            }
            Ok((b'B', breach)) => return Err(Error::Environment(String::from_utf8_lossy(&breach).into_owned())),
            Ok((b'K', body)) => return Ok(body),
            Ok((b'U', body)) => return Err(Error::Input(String::from_utf8_lossy(&body).into_owned())),
            Ok((_, body)) => format!("raised {}", String::from_utf8_lossy(&body)),
            Err(error) if error.kind() == io::ErrorKind::TimedOut => {
                format!("gave no answer in {} s; if it is only slow, raise `timeout`", timeout.as_secs_f64())
            }
            Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                "printed before it started; silence its start-up".to_owned()
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => "was interrupted".to_owned(),
            Err(_) => format!("died ({})", self.process.as_mut().map_or("it has gone".to_owned(), Process::stop)),
        };
        let output = self.process.as_mut().map(Process::last_words).filter(|output| !output.is_empty());
        let output = output.map(|output| format!("; its last output: {output}")).unwrap_or_default();
        Err(Error::Environment(format!("Python {cause}{output}")))
    }

    /// The status and the body.
    fn read_reply(&mut self, deadline: Instant) -> io::Result<(u8, Vec<u8>)> {
        let mut head = [0; 5];
        self.read(&mut head, deadline)?;
        let [status, length @ ..] = head;
        let length = u32::from_le_bytes(length) as usize;
        if !b"KNBEU".contains(&status) || length > LONGEST_REPLY {
            return Err(io::ErrorKind::InvalidData.into());
        }
        let mut body = vec![0; length];
        self.read(&mut body, deadline).map(|()| (status, body))
    }

    fn read(&mut self, mut unfilled: &mut [u8], deadline: Instant) -> io::Result<()> {
        while !unfilled.is_empty() {
            if self.replies.buffer().is_empty() {
                self.wait(deadline)?;
            }
            match self.replies.read(unfilled)? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                count => unfilled = &mut unfilled[count..],
            }
        }
        Ok(())
    }

    /// Waits until there is something to read.
    fn wait(&self, deadline: Instant) -> io::Result<()> {
        let mut pipe = libc::pollfd { fd: self.replies.get_ref().as_raw_fd(), events: libc::POLLIN, revents: 0 };
        let since = Instant::now();
        loop {
            let left = deadline.saturating_duration_since(Instant::now());
            // SAFETY: `pipe` is one valid `pollfd`.
            if unsafe { libc::poll(&mut pipe, 1, left.min(interrupt::INTERVAL).as_millis() as i32) } > 0 {
                return Ok(());
            }
            // A process that the child has left behind may hold the pipe open.
            // SAFETY: as above.
            if self.process.as_ref().is_some_and(Process::has_exited) && unsafe { libc::poll(&mut pipe, 1, 0) } == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            if interrupt::is_requested() || (interrupt::has_ended_budget() && since.elapsed() > LAST_ANSWER) {
                return Err(io::ErrorKind::Interrupted.into());
            }
            if Instant::now() >= deadline {
                return Err(io::ErrorKind::TimedOut.into());
            }
        }
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        if self.is_forked() {
            return std::mem::forget(self.process.take());
        }
        // The child closes what it serves and exits, which ends the replies.
        self.requests = None;
        if self.process.as_ref().is_some_and(|process| !process.is_stopped()) {
            self.read(&mut [0], Instant::now() + self.patience).ok();
        }
    }
}
