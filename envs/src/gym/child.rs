//! The Python process behind a Gymnasium environment or a Minari dataset: starting it, talking to it, and ending it.

use psr_gym_core::{Error, Result};
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::process::{ChildStdin, ChildStdout, Command, Stdio};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::{Duration, Instant};

/// The name and source of a module of the bridge.
pub type Module = (&'static str, &'static str);

pub const ENVIRONMENT: Module = ("psr_gym_bridge.environment", include_str!("psr_gym_bridge/environment.py"));
pub const DATASETS: Module = ("psr_gym_bridge.datasets", include_str!("psr_gym_bridge/datasets.py"));
/// What those two import, each after what it imports itself.
const SHARED: [Module; 3] = [
    ("psr_gym_bridge", include_str!("psr_gym_bridge/__init__.py")),
    ("psr_gym_bridge.channel", include_str!("psr_gym_bridge/channel.py")),
    ("psr_gym_bridge.spaces", include_str!("psr_gym_bridge/spaces.py")),
];
const START: &str = include_str!("start.py");
/// How much of the end of the child's own output is kept, for error messages.
const TAIL: usize = 1500;

pub struct Child {
    process: std::process::Child,
    /// Closing it tells the child to finish.
    requests: Option<ChildStdin>,
    replies: io::BufReader<ChildStdout>,
    output: Arc<Mutex<Vec<u8>>>,
    stopped: bool,
    /// How long the child may take to finish.
    patience: Duration,
    /// Keeps the thread that started the process alive.
    _owner: mpsc::Sender<()>,
}

impl Child {
    /// Runs `serve(request)` of `module`, by default in the interpreter that PSR_GYM_PYTHON names or else python3.
    pub fn start(python: Option<&str>, module: Module, request: serde_json::Value, patience: Duration) -> Result<Self> {
        let python = python.map(str::to_owned).or_else(|| std::env::var("PSR_GYM_PYTHON").ok());
        let python = python.unwrap_or_else(|| "python3".to_owned());
        let modules = [&SHARED[..], &[module]].concat();
        let order = serde_json::json!({ "modules": modules, "request": request }).to_string();
        let mut command = Command::new(&python);
        command.args(["-u", "-c", START, &order]).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command.process_group(0);
        #[cfg(target_os = "linux")]
        // SAFETY: `prctl` is async-signal-safe and touches no memory.
        unsafe {
            command.pre_exec(|| {
                libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
                Ok(())
            });
        }
        // The kernel kills the child when the *thread* that started it ends, so that thread is
        // its own. Meanwhile it drains the child's output, which would otherwise fill the pipe.
        let output = Arc::new(Mutex::new(Vec::new()));
        let ((started, result), (owner, dropped)) = (mpsc::channel(), mpsc::channel::<()>());
        let tail = output.clone();
        std::thread::spawn(move || {
            let mut process = command.spawn();
            let stream = process.as_mut().ok().and_then(|process| process.stderr.take());
            started.send(process).ok();
            stream.into_iter().for_each(|stream| keep_tail(stream, &tail));
            dropped.recv().ok();
        });
        let mut process = result.recv().unwrap_or_else(|error| Err(io::Error::other(error))).map_err(|error| {
            let fix = "install Python 3, run `python3 -m pip install gymnasium`, or set `python` or PSR_GYM_PYTHON to an interpreter";
            Error::Input(format!("cannot start `{python}`: {error}; {fix}"))
        })?;
        let (requests, replies) = (process.stdin.take(), process.stdout.take().expect("it was asked for as a pipe"));
        Ok(Self {
            process,
            requests,
            replies: io::BufReader::new(replies),
            output,
            stopped: false,
            patience,
            _owner: owner,
        })
    }

    pub fn send(&mut self, requests: &[u8]) {
        // If the child has gone, its reply or the lack of one says more than the broken pipe.
        self.requests.as_mut().map(|pipe| pipe.write_all(requests));
    }

    pub fn reply(&mut self, timeout: Duration) -> Result<Vec<u8>> {
        let mut read = || {
            let deadline = Instant::now() + timeout;
            let head = self.read(5, deadline)?;
            let length = u32::from_le_bytes([head[1], head[2], head[3], head[4]]) as usize;
            if !b"KEU".contains(&head[0]) || length > 1 << 28 {
                return Err(io::Error::from(io::ErrorKind::InvalidData));
            }
            Ok((head[0], self.read(length, deadline)?))
        };
        let cause = match read() {
            Ok((b'K', body)) => return Ok(body),
            Ok((b'U', body)) => return Err(Error::Input(String::from_utf8_lossy(&body).into_owned())),
            Ok((_, body)) => format!("raised {}", String::from_utf8_lossy(&body)),
            Err(error) if error.kind() == io::ErrorKind::TimedOut => {
                format!("gave no answer in {} s; if it is only slow, raise `timeout`", timeout.as_secs_f64())
            }
            Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                "printed before it started; silence its start-up".to_owned()
            }
            Err(_) => format!("died ({})", self.stop()),
        };
        self.stop();
        std::thread::sleep(Duration::from_millis(50));
        let output =
            String::from_utf8_lossy(&self.output.lock().unwrap_or_else(PoisonError::into_inner)).trim().to_owned();
        let output = if output.is_empty() { output } else { format!("; its last output: {output}") };
        Err(Error::Environment(format!("Python {cause}{output}")))
    }

    fn read(&mut self, length: usize, deadline: Instant) -> io::Result<Vec<u8>> {
        let (mut bytes, mut filled) = (vec![0; length], 0);
        while filled < length {
            if self.replies.buffer().is_empty() {
                let mut pipe =
                    libc::pollfd { fd: self.replies.get_ref().as_raw_fd(), events: libc::POLLIN, revents: 0 };
                let wait = deadline.saturating_duration_since(Instant::now()).as_millis() as i32;
                // SAFETY: `pipe` is one valid `pollfd`.
                match unsafe { libc::poll(&mut pipe, 1, wait) } {
                    0 => return Err(io::ErrorKind::TimedOut.into()),
                    ..0 => continue,
                    _ => {}
                }
            }
            match self.replies.read(&mut bytes[filled..])? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                count => filled += count,
            }
        }
        Ok(bytes)
    }

    /// Kills the child with all that it started, and says how it ended.
    fn stop(&mut self) -> String {
        if !self.stopped {
            // SAFETY: the group is the child's own, and its id cannot be reused before the first `wait`.
            unsafe { libc::kill(-(self.process.id() as i32), libc::SIGKILL) };
        }
        self.stopped = true;
        self.process.wait().map_or_else(|error| error.to_string(), |status| status.to_string())
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        // The child closes its environment and exits, which ends the replies.
        self.requests = None;
        if !self.stopped {
            self.read(1, Instant::now() + self.patience).ok();
        }
        self.stop();
    }
}

fn keep_tail(mut stream: impl Read, tail: &Mutex<Vec<u8>>) {
    let mut buffer = [0; 8192];
    while let Ok(count @ 1..) = stream.read(&mut buffer) {
        let mut tail = tail.lock().unwrap_or_else(PoisonError::into_inner);
        tail.extend_from_slice(&buffer[..count]);
        let excess = tail.len().saturating_sub(TAIL);
        tail.drain(..excess);
    }
}
