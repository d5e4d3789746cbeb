//! The choice of algorithm.

use super::arp::Arp;
use super::lazy::{LazyCubic, LazyTensor};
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
