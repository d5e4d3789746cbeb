//! Carrying one derivative forward with each number, which needs no recording.
//!
//! The derivative lies in the eight bytes that otherwise name a node and its tape. Its lowest bits
//! give way to a mark of the pass, which tells it from a constant and from another pass's number.

use std::sync::atomic::{AtomicU32, Ordering};

/// More bits catch more numbers from other passes, and leave the derivative fewer digits.
const MARK: u32 = 0xf;

#[derive(Clone, Copy)]
pub(super) struct Pass(u32);

/// The two halves of a derivative.
#[derive(Clone, Copy)]
pub(super) struct Packed {
    pub low: u32,
    pub high: u32,
}

impl Pass {
    pub fn next() -> Self {
        static PASSES: AtomicU32 = AtomicU32::new(0);
        // 0 and 1 are the marks of a constant and of a number that belongs nowhere.
        Self(2 + PASSES.fetch_add(1, Ordering::Relaxed) % (MARK - 1))
    }

    pub fn pack(self, derivative: f64) -> Packed {
        let rounded = derivative.to_bits().wrapping_add(u64::from(MARK / 2));
        Packed { low: rounded as u32 & !MARK | self.0, high: (rounded >> 32) as u32 }
    }

    /// 0 for a constant, and NaN for a number that is not of this pass.
    pub fn unpack(self, Packed { low, high }: Packed) -> f64 {
        match low {
            0 => 0.0,
            _ if low & MARK == self.0 => {
                f64::from_bits(u64::from(high) << 32 | u64::from(low & !MARK))
            }
            _ => f64::NAN,
        }
    }
}
