//! Finding the numbers in what a program has printed.

use anyhow::{Context, Result, ensure};

/// An error quotes this many of the last lines, and this much of each.
const QUOTED_LINES: usize = 8;
const QUOTED_CHARACTERS: usize = 200;

/// UTF-8, or UTF-16 with a byte-order mark as Windows tools write it.
pub fn decoded(bytes: &[u8]) -> String {
    let wide = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    let text = match bytes {
        [0xff, 0xfe, ..] => wide(u16::from_le_bytes),
        [0xfe, 0xff, ..] => wide(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into(),
    };
    text.trim_start_matches('\u{feff}').into()
}

fn lines_backward(text: &str) -> impl Iterator<Item = &str> {
    text.rsplit(['\n', '\r']).map(str::trim).filter(|line| !line.is_empty())
}

/// The last lines, each after a bar on a line of its own, with no control characters.
pub fn quoted(text: &str) -> String {
    let shown = |line: &str| {
        line.chars()
            .map(|c| if c.is_control() { ' ' } else { c })
            .take(QUOTED_CHARACTERS)
            .collect::<String>()
    };
    let lines: Vec<String> = lines_backward(text)
        .take(QUOTED_LINES)
        .map(|line| format!("\n  | {}", shown(line)))
        .collect();
    lines.into_iter().rev().collect()
}

/// Fortran writes D for the exponent, and leaves out the letter if that has three digits.
fn number(word: &str) -> Option<f64> {
    let word = word.replace(['D', 'd'], "e").replace('\u{2212}', "-");
    let with_letter = || {
        let (digits, exponent) = word.split_at_checked(word.len().checked_sub(4)?)?;
        (digits.contains('.') && exponent.starts_with(['+', '-']))
            .then(|| format!("{digits}e{exponent}").parse().ok())?
    };
    word.parse().ok().or_else(with_letter)
}

fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split(|c: char| c.is_whitespace() || ",;[]()".contains(c)).filter(|word| !word.is_empty())
}

/// `None` unless the line holds numbers and nothing else.
fn numbers(line: &str) -> Option<Vec<f64>> {
    words(line).map(number).collect::<Option<Vec<f64>>>().filter(|numbers| !numbers.is_empty())
}

/// The number after the last "label =", "label:" or "label" that begins a line.
fn labelled(text: &str, label: &str) -> Option<f64> {
    lines_backward(text).find_map(|line| {
        let rest =
            line.strip_prefix(label).filter(|rest| rest.starts_with(['=', ':', ' ', '\t']))?;
        number(words(rest.trim_start_matches(['=', ':', ' ', '\t'])).next()?)
    })
}

/// The `count` numbers on the last lines that hold nothing else, or one for each label.
pub fn read(text: &str, count: usize, labels: &[String]) -> Result<Vec<f64>> {
    let printed = || {
        if text.trim().is_empty() {
            "it printed nothing".into()
        } else {
            format!("it printed:{}", quoted(text))
        }
    };
    if !labels.is_empty() {
        let one = |label: &String| {
            labelled(text, label).with_context(|| {
                format!("the program printed no line \"{label} = number\"; {}", printed())
            })
        };
        return labels.iter().map(one).collect();
    }
    let mut found = Vec::new();
    for line in lines_backward(text).map(numbers).skip_while(Option::is_none).map_while(|line| line)
    {
        if found.len() < count {
            found.extend(line.into_iter().rev());
        }
    }
    found.reverse();
    ensure!(
        !found.is_empty(),
        "the program printed no line of numbers alone; for a line such as \"cost = 1.5\", give --read cost; {}",
        printed()
    );
    ensure!(
        found.len() == count,
        "the program's last lines of numbers hold {}, and not {count}; {}",
        found.len(),
        printed()
    );
    Ok(found)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_taken_as_programs_print_them() {
        for text in [
            "1.5D+03, -2e-100\r\n\r\n",
            "step 1\n7\n 0.15d4\t-0.2-099 \nDone in 3 s\n",
            "9 9\n+1500.\n\n-2E-100\n-----\n",
            "50%\r[1500; \u{2212}2e-100]",
        ] {
            assert_eq!(read(text, 2, &[]).unwrap(), [1500.0, -2e-100], "{text}");
        }
        let labels = ["f".into(), "max stress".into()];
        assert_eq!(
            read("f = 9\nf=1 at= 4\nfuel = 3\nmax stress: 2D0 MPa", 2, &labels).unwrap(),
            [1.0, 2.0]
        );
        assert!(read("-nan", 1, &[]).unwrap()[0].is_nan());
    }

    #[test]
    fn what_cannot_be_read_is_quoted() {
        for (text, cause) in [
            ("1,5", "hold 2, and not 1"),
            ("cost = 3", "--read cost"),
            ("2024-12-01", "no line of numbers"),
        ] {
            let error = read(text, 1, &[]).unwrap_err().to_string();
            assert!(error.contains(cause) && error.ends_with(text), "{error}");
        }
    }
}
