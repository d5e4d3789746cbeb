//! What passes between the leader and a worker.

use jetmin_oracle::Failure;
use mpi::Tag;

/// The tags of the leader's messages.
pub const POINT: Tag = 1;
pub const QUIT: Tag = 2;

/// The first byte of a worker's reply. The numbers, or a message, follow it.
const VALUE: u8 = 0;
const RETRY: u8 = 1;
const STOP: u8 = 2;

pub fn encode(result: &Result<Vec<f64>, Failure>) -> Vec<u8> {
    match result {
        Ok(numbers) => {
            [VALUE].into_iter().chain(numbers.iter().flat_map(|x| x.to_le_bytes())).collect()
        }
        Err(failure) => {
            [&[if failure.is_stop() { STOP } else { RETRY }], failure.to_string().as_bytes()]
                .concat()
        }
    }
}

pub fn decode(reply: &[u8]) -> Result<Vec<f64>, Failure> {
    let garbled = || Failure::stop("a worker's reply was garbled");
    match reply {
        [VALUE, bytes @ ..] => match bytes.as_chunks() {
            (numbers, []) => Ok(numbers.iter().copied().map(f64::from_le_bytes).collect()),
            _ => Err(garbled()),
        },
        [RETRY, text @ ..] => Err(Failure::retry(String::from_utf8_lossy(text))),
        [STOP, text @ ..] => Err(Failure::stop(String::from_utf8_lossy(text))),
        _ => Err(garbled()),
    }
}
