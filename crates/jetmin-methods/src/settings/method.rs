//! The choice of algorithm.

use super::arp::Arp;
use super::lazy::{LazyCubic, LazyTensor};
use super::typed::Shorthand;
use serde::{Deserialize, Serialize};

/// The algorithm. [`Arp`], [`LazyCubic`] and [`LazyTensor`] convert into it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Method {
    /// jetmin's own method, in the form that suits the function.
    #[default]
    Default,
    /// Adaptive regularisation, as published by Cartis, Gould and Toint.
    Arp(Arp),
    /// The lazy cubic method, as published by Doikov and Grapiglia.
    LazyCubic(LazyCubic),
    /// The lazy tensor method, as published by Doikov and Grapiglia.
    LazyTensor(LazyTensor),
}

impl Shorthand for Method {
    const EXPECTED: &str =
        r#""default", "arp", "lazy_cubic" or "lazy_tensor", or one of them with its settings"#;

    fn from_word(word: &str) -> Option<Self> {
        match word {
            "default" => Some(Self::Default),
            "arp" => Some(Arp::default().into()),
            "lazy_cubic" => Some(LazyCubic::default().into()),
            "lazy_tensor" => Some(LazyTensor::default().into()),
            _ => None,
        }
    }
}

impl std::fmt::Display for Method {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Default => f.write_str("the default method"),
            Self::Arp(arp) => write!(f, "Arp of order {}", arp.order),
            Self::LazyCubic(_) => f.write_str("LazyCubic"),
            Self::LazyTensor(lazy) => write!(f, "LazyTensor of order {}", lazy.order),
        }
    }
}

impl From<Arp> for Method {
    fn from(arp: Arp) -> Self {
        Self::Arp(arp)
    }
}

impl From<LazyCubic> for Method {
    fn from(lazy: LazyCubic) -> Self {
        Self::LazyCubic(lazy)
    }
}

impl From<LazyTensor> for Method {
    fn from(lazy: LazyTensor) -> Self {
        Self::LazyTensor(lazy)
    }
}
