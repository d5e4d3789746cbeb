//! One run of the program, in a folder of its own.

use crate::fields::Fields;
use crate::job::{Job, duration};
use crate::output::{decoded, quoted, read};
use anyhow::{Context, Result, anyhow, bail, ensure};
use jetmin::Cancellation;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Component, Path, PathBuf, absolute};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

/// At most this much of the end of the output is read, and this much more for each number.
const TAIL: u64 = 16 << 20;
const BYTES_A_NUMBER: u64 = 64;
/// A call is looked at after a pause of this share of its time so far, within these limits.
const PAUSE_SHARE: u32 = 20;
const SHORTEST_PAUSE: Duration = Duration::from_micros(200);
const LONGEST_PAUSE: Duration = Duration::from_millis(50);

enum Argument {
    Plain(OsString),
    Filled(Fields),
}

struct Template {
    name: OsString,
    fields: Fields,
    permissions: fs::Permissions,
}

/// A file that appears at `place` in each call's folder.
struct Link {
    place: PathBuf,
    target: PathBuf,
}

pub struct Program<'j> {
    job: &'j Job,
    path: PathBuf,
    arguments: Vec<Argument>,
    templates: Vec<Template>,
    links: Vec<Link>,
    timeout: Option<Duration>,
}

fn template(path: &Path, names: &[&str]) -> Result<Template> {
    let context = || format!("the template {} cannot be read", path.display());
    let has_ending = path.extension().is_some_and(|ending| ending == "in" || ending == "template");
    let name =
        if has_ending { path.file_stem() } else { path.file_name() }.with_context(context)?.into();
    let fields = Fields::new(&fs::read(path).with_context(context)?, names);
    Ok(Template { name, fields, permissions: fs::metadata(path)?.permissions() })
}

impl<'j> Program<'j> {
    pub fn new(job: &'j Job) -> Result<Self> {
        let names: Vec<&str> = job.variable.iter().map(|variable| &*variable.name).collect();
        let templates: Vec<Template> =
            job.template.iter().map(|path| template(path, &names)).collect::<Result<_>>()?;
        let is_template = |path: &Path| {
            templates.iter().any(|template| path.strip_prefix(".").unwrap_or(path) == template.name)
        };
        let (mut arguments, mut links) = (Vec::new(), Vec::new());
        for word in &job.command[1..] {
            let (path, fields) = (Path::new(word), Fields::new(word.as_encoded_bytes(), &names));
            let target = absolute(job.folder.join(path))
                .ok()
                .filter(|target| path.is_relative() && target.is_file() && !is_template(path));
            arguments.push(match target {
                _ if !fields.is_plain() => Argument::Filled(fields),
                // Nothing can be put above a call's own folder.
                Some(target) if path.components().any(|part| part == Component::ParentDir) => {
                    Argument::Plain(target.into())
                }
                target => {
                    links.extend(target.map(|target| Link { place: path.into(), target }));
                    Argument::Plain(word.clone())
                }
            });
        }
        let mut included = Vec::new();
        for path in &job.include {
            let target = path
                .canonicalize()
                .with_context(|| format!("{} cannot be included", path.display()))?;
            included.push(Link {
                place: path
                    .file_name()
                    .or(target.file_name())
                    .context("the root cannot be included")?
                    .into(),
                target,
            });
        }
        for (i, name) in names.iter().enumerate() {
            let is_argument = arguments
                .iter()
                .any(|argument| matches!(argument, Argument::Filled(fields) if fields.uses(i)));
            ensure!(
                is_argument || templates.iter().any(|template| template.fields.uses(i)),
                "{{{name}}} is in no argument and no template"
            );
        }
        let program = Path::new(&job.command[0]);
        let path = if program.components().count() > 1 && !is_template(program) {
            absolute(job.folder.join(program))?
        } else {
            program.into()
        };
        included.append(&mut links);
        Ok(Self {
            job,
            path,
            arguments,
            templates,
            links: included,
            timeout: duration(job.timeout, "timeout")?,
        })
    }

    fn furnish(&self, folder: &Path, x: &[f64]) -> io::Result<()> {
        for Template { name, fields, permissions } in &self.templates {
            fs::write(folder.join(name), fields.fill(x))?;
            fs::set_permissions(folder.join(name), permissions.clone())?;
        }
        for Link { place, target } in
            self.links.iter().filter(|link| !folder.join(&link.place).exists())
        {
            let place = folder.join(place);
            place.parent().map_or(Ok(()), fs::create_dir_all)?;
            #[cfg(unix)]
            std::os::unix::fs::symlink(target, place)?;
            #[cfg(not(unix))]
            fs::copy(target, place)?;
        }
        Ok(())
    }

    /// The numbers that it prints at `x`.
    pub fn call(&self, x: &[f64], cancellation: &Cancellation) -> Result<Vec<f64>> {
        let folder = tempfile::Builder::new().prefix("jetmin-").tempdir()?;
        self.furnish(folder.path(), x).context("the call's folder cannot be prepared")?;
        // Files, since a pipe would stay open for as long as any child of the program lives.
        let (printed, complaints) = (tempfile::tempfile()?, tempfile::tempfile()?);
        let is_own = self.path.is_relative() && self.path.components().count() > 1;
        let mut command =
            Command::new(if is_own { folder.path().join(&self.path) } else { self.path.clone() });
        command.args(self.arguments.iter().map(|argument| match argument {
            Argument::Plain(word) => word.clone(),
            Argument::Filled(fields) => {
                String::from_utf8_lossy(&fields.fill(x)).into_owned().into()
            }
        }));
        command
            .current_dir(folder.path())
            .stdin(Stdio::null())
            .stdout(printed.try_clone()?)
            .stderr(complaints.try_clone()?);
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
        let mut running = Running(command.spawn().map_err(|error| {
            let hint = if self.job.folder.join(&self.path).is_file() && self.path.is_relative() {
                "; put ./ before its name"
            } else {
                ""
            };
            anyhow!("the program {} cannot be started: {error}{hint}", self.path.display())
        })?);
        let status = running.wait(self.timeout, cancellation)?;
        drop(running);
        let most = TAIL + BYTES_A_NUMBER * self.job.count() as u64;
        let (printed, complaints) = (tail(printed, most)?, tail(complaints, TAIL)?);
        let message = || quoted(if complaints.trim().is_empty() { &printed } else { &complaints });
        match status {
            Some(status) if status.success() => read(&printed, self.job.count(), &self.job.read)
                .map_err(|error| anyhow!("{error}{}", quoted(&complaints))),
            Some(status) => bail!("the program ended with {status}{}", message()),
            None => bail!("the program was stopped at its time limit{}", message()),
        }
    }
}

fn tail(mut file: File, most: u64) -> io::Result<String> {
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(most)))?;
    file.take(most).read_to_end(&mut bytes).map(|_| decoded(&bytes))
}

/// Dropping it ends the program and its children.
struct Running(Child);

impl Running {
    /// `None` if the time ran out, or the run was cancelled.
    fn wait(
        &mut self,
        timeout: Option<Duration>,
        cancellation: &Cancellation,
    ) -> io::Result<Option<ExitStatus>> {
        let began = Instant::now();
        loop {
            let status = self.0.try_wait()?;
            if status.is_some()
                || cancellation.is_cancelled()
                || timeout.is_some_and(|most| began.elapsed() > most)
            {
                return Ok(status);
            }
            std::thread::sleep(
                (began.elapsed() / PAUSE_SHARE).clamp(SHORTEST_PAUSE, LONGEST_PAUSE),
            );
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        #[cfg(unix)]
        let _ = rustix::process::kill_process_group(
            rustix::process::Pid::from_child(&self.0),
            rustix::process::Signal::KILL,
        );
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
