//! End-to-end tests through the binary.

mod assessing;
mod gaps;
mod input;
mod logs;
mod reading;
mod released;
mod solving;
mod suites;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::Command;

/// A scratch folder to run commands in.
struct Desk(tempfile::TempDir);

impl Desk {
    fn new() -> Self {
        Self(tempfile::Builder::new().prefix("psr é ").tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_psr-gym"));
        command.args(line.split(' ')).current_dir(self.0.path()).env_remove("LD_LIBRARY_PATH");
        command
    }

    /// Standard output and standard error of a command that must exit with `status`.
    #[track_caller]
    fn expect(&self, status: i32, line: &str) -> (String, String) {
        let output = self.command(line).output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(
            output.status.code() == Some(status) && !err.contains("panicked at"),
            "{line}: {}\n{err}",
            output.status
        );
        (out, err)
    }

    #[track_caller]
    fn json(&self, line: &str) -> serde_json::Value {
        serde_json::from_str(&self.expect(0, &format!("{line} --json")).0).unwrap()
    }

    #[track_caller]
    fn refuses(&self, line: &str, causes: &[&str]) {
        let (_, message) = self.expect(2, line);
        assert!(causes.iter().all(|cause| message.contains(cause)), "{line}: {message}");
    }

    /// Copies what is in a folder of `tests/fixtures` onto the desk.
    fn copy_fixtures(&self, folder: &str) {
        let content = format!("{}/tests/fixtures/{folder}/.", env!("CARGO_MANIFEST_DIR"));
        assert!(Command::new("cp").arg("-r").arg(content).arg(self.0.path()).status().unwrap().success());
    }

    /// The rows of a CSV file, by column.
    fn rows(&self, name: &str) -> Vec<BTreeMap<String, String>> {
        csv::Reader::from_path(self.path(name)).unwrap().deserialize().map(Result::unwrap).collect()
    }

    /// `results.csv`, times aside.
    fn results(&self, run: &str) -> Vec<BTreeMap<String, String>> {
        let mut rows = self.rows(&format!("{run}/results.csv"));
        rows.iter_mut().for_each(|row| row.retain(|column, _| !column.ends_with("_seconds")));
        rows
    }
}
