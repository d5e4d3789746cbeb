//! Reading settings as people type them, beside the forms in which they are saved.

use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Unexpected, Visitor};
use std::marker::PhantomData;
use std::time::Duration;

/// A setting that may be typed as a number or as a word.
pub(super) trait Shorthand: Sized {
    const EXPECTED: &str;

    fn from_number(_: f64) -> Option<Self> {
        None
    }

    fn from_whole(number: u64) -> Option<Self> {
        Self::from_number(number as f64)
    }

    fn from_word(word: &str) -> Option<Self> {
        word.parse().ok().filter(|number: &f64| number.is_infinite()).and_then(Self::from_number)
    }
}

impl Shorthand for usize {
    const EXPECTED: &str = "a whole number of at least 0";

    fn from_number(number: f64) -> Option<Self> {
        (number >= 0.0 && number == number.trunc()).then_some(number as usize)
    }

    fn from_whole(number: u64) -> Option<Self> {
        Some(number.try_into().unwrap_or(usize::MAX))
    }
}

impl Shorthand for Duration {
    const EXPECTED: &str = "a number of seconds, at least 0";

    fn from_number(seconds: f64) -> Option<Self> {
        (seconds >= 0.0).then(|| Self::try_from_secs_f64(seconds).unwrap_or(Self::MAX))
    }
}

struct Reader<T>(PhantomData<T>);

impl<'de, T: Shorthand + Deserialize<'de>> Visitor<'de> for Reader<T> {
    type Value = T;

    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(T::EXPECTED)
    }

    fn visit_u64<E: Error>(self, number: u64) -> Result<T, E> {
        T::from_whole(number).ok_or_else(|| E::invalid_value(Unexpected::Unsigned(number), &self))
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<T, E> {
        number
            .try_into()
            .ok()
            .and_then(T::from_whole)
            .ok_or_else(|| E::invalid_value(Unexpected::Signed(number), &self))
    }

    fn visit_f64<E: Error>(self, number: f64) -> Result<T, E> {
        T::from_number(number).ok_or_else(|| E::invalid_value(Unexpected::Float(number), &self))
    }

    fn visit_str<E: Error>(self, word: &str) -> Result<T, E> {
        T::from_word(word).ok_or_else(|| E::invalid_value(Unexpected::Str(word), &self))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<T, A::Error> {
        T::deserialize(SeqAccessDeserializer::new(list))
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<T, A::Error> {
        T::deserialize(MapAccessDeserializer::new(map))
    }
}

struct Typed<T>(T);

impl<'de, T: Shorthand + Deserialize<'de>> Deserialize<'de> for Typed<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        plain(from).map(Self)
    }
}

pub(super) fn plain<'de, T: Shorthand + Deserialize<'de>, D: Deserializer<'de>>(
    from: D,
) -> Result<T, D::Error> {
    if from.is_human_readable() {
        from.deserialize_any(Reader(PhantomData))
    } else {
        T::deserialize(from)
    }
}

pub(super) fn optional<'de, T: Shorthand + Deserialize<'de>, D: Deserializer<'de>>(
    from: D,
) -> Result<Option<T>, D::Error> {
    Ok(Option::<Typed<T>>::deserialize(from)?.map(|Typed(value)| value))
}
