//! Starting a Python process, keeping the end of what it prints, and ending it.

use psr_gym_core::{Error, Result};
use std::io::{self, Read};
use std::os::unix::process::CommandExt;
use std::process::{ChildStdin, ChildStdout, Command, Stdio};
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::Duration;

/// The name and source of each module of the bridge.
const MODULES: [(&str, &str); 20] = [
    ("psr_gym_bridge", include_str!("psr_gym_bridge/__init__.py")),
    ("psr_gym_bridge.agent", include_str!("psr_gym_bridge/agent.py")),
    ("psr_gym_bridge.applied", include_str!("psr_gym_bridge/applied/__init__.py")),
    ("psr_gym_bridge.applied.adaptation", include_str!("psr_gym_bridge/applied/adaptation.py")),
    ("psr_gym_bridge.applied.control", include_str!("psr_gym_bridge/applied/control.py")),
    ("psr_gym_bridge.applied.inference", include_str!("psr_gym_bridge/applied/inference.py")),
    ("psr_gym_bridge.applied.linear", include_str!("psr_gym_bridge/applied/linear.py")),
    ("psr_gym_bridge.applied.nonlinear", include_str!("psr_gym_bridge/applied/nonlinear.py")),
    ("psr_gym_bridge.native", include_str!("psr_gym_bridge/native.py")),
    ("psr_gym_bridge.applied.maintenance", include_str!("psr_gym_bridge/applied/maintenance.py")),
    ("psr_gym_bridge.applied.problem", include_str!("psr_gym_bridge/applied/problem.py")),
    ("psr_gym_bridge.applied.trade", include_str!("psr_gym_bridge/applied/trade.py")),
    ("psr_gym_bridge.channel", include_str!("psr_gym_bridge/channel.py")),
    ("psr_gym_bridge.contract", include_str!("psr_gym_bridge/contract.py")),
    ("psr_gym_bridge.datasets", include_str!("psr_gym_bridge/datasets.py")),
    ("psr_gym_bridge.environment", include_str!("psr_gym_bridge/environment.py")),
    ("psr_gym_bridge.problems", include_str!("psr_gym_bridge/problems.py")),
    ("psr_gym_bridge.spaces", include_str!("psr_gym_bridge/spaces.py")),
    ("psr_gym_bridge.structure", include_str!("psr_gym_bridge/structure.py")),
    ("psr_gym_bridge.training", include_str!("psr_gym_bridge/training.py")),
];
const START: &str = include_str!("start.py");
/// How much of the end of the process's own output is kept, for error messages.
const TAIL: usize = 1500;
/// How long that output may take to arrive once the process has ended.
const LAST_OUTPUT_DELAY: Duration = Duration::from_millis(50);

/// How long a process may take to close what it serves after a signal, and how often it is looked at meanwhile.
const CLOSING_TIME: Duration = Duration::from_secs(10);
const CLOSING_INTERVAL: Duration = Duration::from_millis(5);

/// The id of the process that was started last, while it runs; or else 0.
static LATEST: AtomicI32 = AtomicI32::new(0);

/// Asks the Python that was started last to close its environments, and waits for that. A signal handler may call this.
pub fn close_python() {
    let id = LATEST.swap(0, Relaxed);
    // SAFETY: the process has not been waited for, so its id is still its own.
    if id == 0 || unsafe { libc::kill(id, libc::SIGTERM) } != 0 {
        return;
    }
    for _ in 0..CLOSING_TIME.as_millis() / CLOSING_INTERVAL.as_millis() {
        if has_exited(id) {
            break;
        }
        std::thread::sleep(CLOSING_INTERVAL);
    }
    // SAFETY: as above, and the group is the child's own.
    unsafe { libc::kill(-id, libc::SIGKILL) };
}

/// It leaves the child to be waited for, so that its id cannot be reused.
fn has_exited(id: i32) -> bool {
    // SAFETY: `info` is a valid `siginfo_t`, whose id `waitid` sets only for a child that has exited.
    unsafe {
        let mut info: libc::siginfo_t = std::mem::zeroed();
        let flags = libc::WEXITED | libc::WNOHANG | libc::WNOWAIT;
        libc::waitid(libc::P_PID, id as libc::id_t, &mut info, flags) != 0 || info.si_pid() != 0
    }
}

/// It is killed when it is dropped, with all that it started.
pub struct Process {
    child: std::process::Child,
    output: Arc<Mutex<Vec<u8>>>,
    is_stopped: bool,
    /// Keeps the thread that started the process alive.
    _owner: mpsc::Sender<()>,
}

impl Process {
    pub fn start(
        python: Option<&str>,
        server: &str,
        request: serde_json::Value,
    ) -> Result<(Self, ChildStdin, ChildStdout)> {
        let python = python.map(str::to_owned).or_else(|| std::env::var("PSR_GYM_PYTHON").ok());
        let python = python.unwrap_or_else(|| "python3".to_owned());
        let server = format!("psr_gym_bridge.{server}");
        let order = serde_json::json!({ "modules": MODULES, "server": server, "request": request }).to_string();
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
            let mut child = command.spawn();
            let stream = child.as_mut().ok().and_then(|child| child.stderr.take());
            started.send(child).ok();
            stream.into_iter().for_each(|stream| keep_tail(stream, &tail));
            dropped.recv().ok();
        });
        let mut child = result.recv().unwrap_or_else(|error| Err(io::Error::other(error))).map_err(|error| {
            let fix =
                "install Python 3, run `python3 -m pip install gymnasium`, or set PSR_GYM_PYTHON to an interpreter";
            Error::Input(format!("cannot start `{python}`: {error}; {fix}"))
        })?;
        let (input, replies) = child.stdin.take().zip(child.stdout.take()).expect("both were asked for as pipes");
        LATEST.store(child.id() as i32, Relaxed);
        Ok((Self { child, output, is_stopped: false, _owner: owner }, input, replies))
    }

    pub fn is_stopped(&self) -> bool {
        self.is_stopped
    }

    pub fn has_exited(&self) -> bool {
        self.is_stopped || has_exited(self.child.id() as i32)
    }

    /// Kills the process with all that it started, and says how it ended.
    pub fn stop(&mut self) -> String {
        if !self.is_stopped {
            LATEST.compare_exchange(self.child.id() as i32, 0, Relaxed, Relaxed).ok();
            // SAFETY: the group is the child's own, and its id cannot be reused before the first `wait`.
            unsafe { libc::kill(-(self.child.id() as i32), libc::SIGKILL) };
        }
        self.is_stopped = true;
        self.child.wait().map_or_else(|error| error.to_string(), |status| status.to_string())
    }

    /// Stops the process, and gives the end of what it printed.
    pub fn last_words(&mut self) -> String {
        self.stop();
        std::thread::sleep(LAST_OUTPUT_DELAY);
        String::from_utf8_lossy(&self.output.lock().unwrap_or_else(PoisonError::into_inner)).trim().to_owned()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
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
