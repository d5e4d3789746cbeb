//! The checkpoint file: a journal of the function's answers.
//!
//! Runs are deterministic, so replaying the answers rebuilds the state of any method, a user's
//! own subproblem solver included. The file is JSON, one object a line. The first line has a fixed
//! width, and holds the length and checksum of the rest. An answer is appended and flushed, and
//! then committed by rewriting that line; bytes past the committed length are an unfinished
//! write, and are ignored.

use crate::calls::is_zero;
use crate::saving::create_file;
use crate::{Calls, Failure, Request, lossless};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

const VERSION: u32 = 1;
const SIGNATURE: &str = r#"{"format":"jetmin-checkpoint","#;

/// Why a checkpoint cannot be used. The file is left as it was.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum CheckpointError {
    /// The operating system refused.
    #[error("cannot be read or written: {0}")]
    Io(String),
    /// Another run holds the file.
    #[error("is in use by another run")]
    InUse,
    /// The file is something else.
    #[error("is not a jetmin checkpoint, or its first line is damaged")]
    Foreign,
    /// The file is shorter than it says.
    #[error("is truncated: it ends after {length} bytes")]
    Truncated {
        /// The length of the file.
        length: usize,
    },
    /// The contents do not match their checksum, or do not parse.
    #[error("is damaged: {0}")]
    Damaged(String),
    /// A later release wrote the file.
    #[error("has format version {0}, newer than the version {VERSION} that this release reads")]
    NewerVersion(u32),
    /// The file belongs to another problem, or to other settings.
    #[error("belongs to another run: its {key} is {saved}, and this run's is {current}")]
    Mismatch {
        /// What differs.
        key: String,
        /// The file's side.
        saved: String,
        /// This run's side.
        current: String,
    },
}

impl From<io::Error> for CheckpointError {
    fn from(error: io::Error) -> Self {
        Self::Io(error.to_string())
    }
}

/// One call to the function.
pub(crate) struct Call<'a> {
    /// Its place in the run.
    pub id: u64,
    pub request: Request,
    pub x: &'a [f64],
    pub vectors: &'a [&'a [f64]],
}

impl Call<'_> {
    pub fn fingerprint(&self) -> u32 {
        let inputs = self.x.iter().chain(self.vectors.iter().copied().flatten());
        Checkpoint::fingerprint(inputs.copied())
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Answer {
    id: u64,
    pub request: Request,
    pub inputs: u32,
    /// Kept for values only, which is enough to recover the best point.
    #[serde(with = "lossless::list", default, skip_serializing_if = "Vec::is_empty")]
    pub x: Vec<f64>,
    #[serde(with = "lossless::list")]
    pub result: Vec<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub failure: Option<Failure>,
    #[serde(default, skip_serializing_if = "is_zero")]
    pub repeats: usize,
}

/// A fresh start from the best point, after which earlier answers are no longer replayed.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Restart {
    pub calls: Calls,
    #[serde(with = "lossless::list")]
    pub x: Vec<f64>,
    #[serde(with = "lossless::number")]
    pub value: f64,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Line {
    Run(Value),
    Answer(Answer),
    Restart(Restart),
}

#[derive(Deserialize)]
struct Version {
    version: u32,
}

#[derive(Deserialize)]
struct Commit {
    bytes: usize,
    crc32: u32,
}

fn header(body: &Commit) -> String {
    let Commit { bytes, crc32 } = body;
    format!("{SIGNATURE}\"version\":{VERSION},\"bytes\":{bytes:20},\"crc32\":{crc32:10}}}\n")
}

fn encode(line: &Line) -> io::Result<Vec<u8>> {
    let mut bytes = serde_json::to_vec(line)?;
    bytes.push(b'\n');
    Ok(bytes)
}

/// An open checkpoint file, locked against other runs. Give it to a [`Gateway`](crate::Gateway).
pub struct Checkpoint {
    file: File,
    path: PathBuf,
    committed: Commit,
    /// The answers not yet replayed.
    pub(crate) answers: BTreeMap<u64, Answer>,
    pub(crate) restart: Option<Restart>,
    error: Option<Failure>,
}

impl Checkpoint {
    /// Opens the file at `path`, or creates it. `run` describes the problem and settings; each
    /// key that the file holds must have the same value in it.
    pub fn open(path: &Path, run: &impl Serialize) -> Result<Self, CheckpointError> {
        let run = serde_json::to_value(run).map_err(io::Error::from)?;
        if !path.try_exists()? {
            create(path, run.clone())?;
        }
        let file = File::options().read(true).write(true).open(path)?;
        // A file system without locks is no reason to refuse.
        if let Err(fs::TryLockError::WouldBlock) = file.try_lock() {
            return Err(CheckpointError::InUse);
        }
        let (path, committed) = (path.to_owned(), Commit { bytes: 0, crc32: 0 });
        let mut checkpoint =
            Self { file, path, committed, answers: BTreeMap::new(), restart: None, error: None };
        checkpoint.read(&run).map(|()| checkpoint)
    }

    fn read(&mut self, run: &Value) -> Result<(), CheckpointError> {
        let mut contents = Vec::new();
        self.file.read_to_end(&mut contents)?;
        let body = committed_body(&contents)?;
        self.committed = Commit { bytes: body.len(), crc32: crc32fast::hash(body) };
        for line in serde_json::Deserializer::from_slice(body).into_iter() {
            match line.map_err(|error| CheckpointError::Damaged(error.to_string()))? {
                Line::Run(saved) => compare("", &saved, run)?,
                Line::Answer(answer) => drop(self.answers.insert(answer.id, answer)),
                Line::Restart(state) => {
                    self.answers.clear();
                    self.restart = Some(state);
                }
            }
        }
        self.forget_last_failures();
        Ok(())
    }

    /// Calls that failed after the last of their kind that did not are made again, in case the function was mended.
    fn forget_last_failures(&mut self) {
        let mut answered: Vec<Request> = Vec::new();
        for (id, answer) in std::mem::take(&mut self.answers).into_iter().rev() {
            let kind =
                if answer.request.is_value() { Request::Derivative(0) } else { answer.request };
            if !answered.contains(&kind) {
                if answer.failure.is_some() || !answer.result.iter().all(|x| x.is_finite()) {
                    continue;
                }
                answered.push(kind);
            }
            self.answers.insert(id, answer);
        }
    }

    /// A short digest of a list of numbers, for describing a run.
    pub fn fingerprint(numbers: impl IntoIterator<Item = f64>) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        numbers.into_iter().for_each(|number| hasher.update(&number.to_le_bytes()));
        hasher.finalize()
    }

    pub(crate) fn error(&self) -> Option<&Failure> {
        self.error.as_ref()
    }

    pub(crate) fn save(&mut self, call: &Call, result: Result<&[f64], Failure>, repeats: usize) {
        // A call that stopped the run is made again on resuming, in case its cause was mended.
        if result.as_ref().is_err_and(Failure::is_stop) {
            return;
        }

        self.append(&Line::Answer(Answer {
            id: call.id,
            request: call.request,
            inputs: call.fingerprint(),
            x: if call.request.is_value() { call.x.to_vec() } else { Vec::new() },
            result: result.as_ref().map_or(Vec::new(), |result| result.to_vec()),
            failure: result.err(),
            repeats,
        }));
    }

    pub(crate) fn save_restart(&mut self, restart: Restart) {
        self.append(&Line::Restart(restart));
    }

    fn append(&mut self, line: &Line) {
        if let Err(error) = self.try_append(line) {
            self.error = Some(Failure::stop(format!("{}: {error}", self.path.display())));
        }
    }

    fn try_append(&mut self, line: &Line) -> io::Result<()> {
        let bytes = encode(line)?;
        let mut hasher = crc32fast::Hasher::new_with_initial(self.committed.crc32);
        hasher.update(&bytes);
        let next = Commit { bytes: self.committed.bytes + bytes.len(), crc32: hasher.finalize() };
        let header = header(&next);
        self.file.seek(SeekFrom::Start((header.len() + self.committed.bytes) as u64))?;
        self.file.write_all(&bytes)?;
        self.file.sync_data()?;
        self.file.rewind()?;
        self.file.write_all(header.as_bytes())?;
        self.file.sync_data()?;
        self.committed = next;
        Ok(())
    }
}

impl Drop for Checkpoint {
    fn drop(&mut self) {
        // Closing is not enough: a child process that is just starting shares the descriptor.
        let _ = self.file.unlock();
    }
}

fn create(path: &Path, run: Value) -> io::Result<()> {
    let body = encode(&Line::Run(run))?;
    let commit = Commit { bytes: body.len(), crc32: crc32fast::hash(&body) };
    create_file(path, &[header(&commit).as_bytes(), &body].concat())
}

fn committed_body(contents: &[u8]) -> Result<&[u8], CheckpointError> {
    if !contents.iter().zip(SIGNATURE.as_bytes()).all(|(a, b)| a == b) {
        return Err(CheckpointError::Foreign);
    }
    let truncated = || CheckpointError::Truncated { length: contents.len() };
    let damaged = |error: serde_json::Error| CheckpointError::Damaged(error.to_string());
    let end = contents.iter().position(|&byte| byte == b'\n').ok_or_else(truncated)?;
    let (first, rest) = contents.split_at(end + 1);
    let Version { version } = serde_json::from_slice(first).map_err(damaged)?;
    if version > VERSION {
        return Err(CheckpointError::NewerVersion(version));
    }
    let commit: Commit = serde_json::from_slice(first).map_err(damaged)?;
    let body = rest.get(..commit.bytes).ok_or_else(truncated)?;
    if first != header(&commit).as_bytes() || crc32fast::hash(body) != commit.crc32 {
        return Err(CheckpointError::Damaged("its checksum does not match".into()));
    }
    Ok(body)
}

/// Keys that only `current` has are allowed: a later release may describe more.
fn compare(key: &str, saved: &Value, current: &Value) -> Result<(), CheckpointError> {
    match (saved, current) {
        (Value::Object(old), Value::Object(new)) if old.keys().all(|k| new.contains_key(k)) => {
            let path =
                |name: &str| if key.is_empty() { name.into() } else { format!("{key}.{name}") };
            old.iter().try_for_each(|(name, value)| compare(&path(name), value, &new[name]))
        }
        _ if saved == current => Ok(()),
        _ => {
            let (saved, current) = (saved.to_string(), current.to_string());
            Err(CheckpointError::Mismatch { key: key.into(), saved, current })
        }
    }
}
