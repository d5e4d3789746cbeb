//! Settings and reports as JSON files.

use crate::Error;
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::path::Path;

fn failed(path: &Path, cause: impl ToString) -> Error {
    Error::File { path: path.to_owned(), cause: cause.to_string() }
}

pub(crate) fn save(value: &impl Serialize, path: &Path) -> Result<(), Error> {
    let text = serde_json::to_string_pretty(value).map_err(|cause| failed(path, cause))?;
    jetmin_oracle::replace_file(path, (text + "\n").as_bytes()).map_err(|cause| failed(path, cause))
}

/// Reads UTF-8, or UTF-16 with a byte-order mark as Windows tools write it.
pub(crate) fn load<T: DeserializeOwned>(path: &Path) -> Result<T, Error> {
    let bytes = std::fs::read(path).map_err(|cause| failed(path, cause))?;
    let wide = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>()).ok()
    };
    let text = match bytes[..] {
        [0xff, 0xfe, ..] => wide(u16::from_le_bytes),
        [0xfe, 0xff, ..] => wide(u16::from_be_bytes),
        _ => String::from_utf8(bytes).ok(),
    };
    let text = text.ok_or_else(|| failed(path, "the file is not UTF-8 or UTF-16 text"))?;
    let text = quote_non_finite(text.trim_start_matches('\u{feff}'));
    let mut reader = serde_json::Deserializer::from_str(&text);
    let value =
        serde_path_to_error::deserialize(&mut reader).map_err(|cause| failed(path, cause))?;
    reader.end().map(|()| value).map_err(|cause| failed(path, cause))
}

/// Python writes `Infinity` and `NaN` bare, which is not JSON.
fn quote_non_finite(text: &str) -> String {
    let (mut quoted, mut rest, mut in_string, mut escaped) = (String::new(), text, false, false);
    while let Some(next) = rest.chars().next() {
        match ["-Infinity", "Infinity", "NaN"]
            .into_iter()
            .find(|word| !in_string && rest.starts_with(word))
        {
            Some(word) => {
                quoted.extend(["\"", word, "\""]);
                rest = &rest[word.len()..];
            }
            None => {
                in_string ^= next == '"' && !escaped;
                escaped = next == '\\' && !escaped;
                quoted.push(next);
                rest = &rest[next.len_utf8()..];
            }
        }
    }
    quoted
}
