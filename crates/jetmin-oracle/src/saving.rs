//! Writing a file so that it appears whole, and survives a power cut.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

/// As many links as Linux follows.
const MOST_LINKS: usize = 40;

/// Where a path leads, whether or not a file is there yet.
fn destination(path: &Path) -> io::Result<PathBuf> {
    let mut path = std::path::absolute(path)?;
    for _ in 0..MOST_LINKS {
        let Ok(target) = fs::read_link(&path) else { return Ok(path) };
        path.pop();
        path.push(target);
    }
    Err(io::Error::other("its symbolic links lead in a circle"))
}

/// Writes `contents` beside the destination, with the mode of any file there, and has `settle` move it in.
fn write(
    path: &Path,
    contents: &[u8],
    settle: impl FnOnce(NamedTempFile, &Path) -> io::Result<()>,
) -> io::Result<()> {
    let path = destination(path)?;
    let folder = path.parent().ok_or(ErrorKind::IsADirectory)?;
    let mut file = tempfile::Builder::new()
        .suffix(".partial")
        .make_in(folder, |name| File::create_new(name))?;
    if let Ok(old) = fs::metadata(&path) {
        file.as_file().set_permissions(old.permissions())?;
    }
    file.write_all(contents)?;
    file.as_file().sync_all()?;
    settle(file, &path)?;
    // Not every system can sync a folder.
    let _ = File::open(folder).and_then(|folder| folder.sync_all());
    Ok(())
}

/// Replaces a file, keeping its mode and any symbolic link to it.
pub fn replace_file(path: &Path, contents: &[u8]) -> io::Result<()> {
    if fs::metadata(path).is_ok_and(|old| !old.is_file()) {
        return fs::write(path, contents);
    }
    write(path, contents, |file, path| Ok(file.persist(path).map(drop)?))
}

/// Creates a file, unless another thread or process has just done so.
pub(crate) fn create_file(path: &Path, contents: &[u8]) -> io::Result<()> {
    write(path, contents, |file, path| match file.persist_noclobber(path) {
        Ok(_) => Ok(()),
        Err(_) if path.exists() => Ok(()),
        // Some file systems can move a file only by replacing.
        Err(refused) => Ok(refused.file.persist(path).map(drop)?),
    })
}
