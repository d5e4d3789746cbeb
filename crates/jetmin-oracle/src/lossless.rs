//! Serde adapters that keep NaN and infinity, for use as `#[serde(with = "...")]`.
//!
//! A finite number is written as a number. The others are the strings `"inf"`, `"-inf"` and
//! `"NaN"`; a NaN with other bits than [`f64::NAN`] is `"NaN:"` and its bits in hexadecimal.

use serde::de::{self, Deserialize, Deserializer};
use serde::{Serialize, Serializer};

#[derive(Clone, Copy)]
struct Real(f64);

impl Serialize for Real {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            x if x.is_finite() || !serializer.is_human_readable() => serializer.serialize_f64(x),
            x if x.is_infinite() || x.to_bits() == f64::NAN.to_bits() => serializer.collect_str(&x),
            x => serializer.collect_str(&format_args!("NaN:{:016x}", x.to_bits())),
        }
    }
}

struct RealVisitor;

impl de::Visitor<'_> for RealVisitor {
    type Value = Real;

    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(r#"a number, "inf", "-inf" or "NaN""#)
    }

    fn visit_f64<E>(self, x: f64) -> Result<Real, E> {
        Ok(Real(x))
    }

    fn visit_i64<E>(self, x: i64) -> Result<Real, E> {
        Ok(Real(x as f64))
    }

    fn visit_u64<E>(self, x: u64) -> Result<Real, E> {
        Ok(Real(x as f64))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Real, E> {
        let parsed = match text.strip_prefix("NaN:") {
            Some(bits) => u64::from_str_radix(bits, 16).ok().map(f64::from_bits),
            None => text.parse().ok(),
        };
        let special = parsed.filter(|x: &f64| !x.is_finite());
        special.map(Real).ok_or_else(|| E::invalid_value(de::Unexpected::Str(text), &self))
    }
}

impl<'de> Deserialize<'de> for Real {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            deserializer.deserialize_any(RealVisitor)
        } else {
            deserializer.deserialize_f64(RealVisitor)
        }
    }
}

macro_rules! adapter {
    ($name:ident: $Plain:ty as $Wrapped:ty, $wrap:expr, $unwrap:expr) => {
        #[doc = concat!("For `", stringify!($Plain), "`.")]
        pub mod $name {
            use super::*;

            /// Writes the field.
            pub fn serialize<S: Serializer>(field: &$Plain, to: S) -> Result<S::Ok, S::Error> {
                let wrap: fn(&$Plain) -> $Wrapped = $wrap;
                wrap(field).serialize(to)
            }

            /// Reads the field.
            pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<$Plain, D::Error> {
                <$Wrapped>::deserialize(from).map($unwrap)
            }
        }
    };
}

adapter!(number: f64 as Real, |x| Real(*x), |x| x.0);
adapter!(optional: Option<f64> as Option<Real>, |x| x.map(Real), |x| x.map(|x| x.0));
adapter!(list: Vec<f64> as Vec<Real>, |x| x.iter().copied().map(Real).collect(), |x| {
    x.iter().map(|x| x.0).collect()
});
adapter!(
    optional_list: Option<Vec<f64>> as Option<Vec<Real>>,
    |x| x.as_ref().map(|x| x.iter().copied().map(Real).collect()),
    |x| x.map(|x| x.iter().map(|x| x.0).collect())
);
