//! JSON as R writes it. R has no single values, so its jsonlite puts each in a list, or else takes each list of one apart.

use std::fmt;
use std::marker::PhantomData;

use serde::de::value::{MapAccessDeserializer, MapDeserializer, SeqAccessDeserializer};
use serde::de::{Error, IntoDeserializer, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::Value;

/// A list, or its one item alone.
#[derive(Debug)]
pub(super) struct List<T>(pub(super) Vec<T>);

/// A value, or a list of it alone.
#[derive(Debug, Default, Deserialize)]
#[serde(try_from = "List<T>")]
pub(super) struct Single<T>(pub(super) T);

impl<T> TryFrom<List<T>> for Single<T> {
    type Error = String;

    fn try_from(List(items): List<T>) -> Result<Self, String> {
        <[T; 1]>::try_from(items)
            .map(|[item]| Self(item))
            .map_err(|items| format!("found {} values, but expected one", items.len()))
    }
}

/// A value that may be `null`, which R writes as `{}`.
#[derive(Debug, Deserialize)]
#[serde(try_from = "List<Option<T>>")]
pub(super) struct Optional<T>(pub(super) Option<T>);

impl<T> Default for Optional<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T> TryFrom<List<Option<T>>> for Optional<T> {
    type Error = String;

    fn try_from(list: List<Option<T>>) -> Result<Self, String> {
        if list.0.is_empty() { Ok(Self(None)) } else { Single::try_from(list).map(|Single(item)| Self(item)) }
    }
}

struct Items<T>(PhantomData<T>);

fn alone<'de, T: Deserialize<'de>, E: Error>(value: impl Into<Value>) -> Result<List<T>, E> {
    T::deserialize(value.into().into_deserializer()).map(|item| List(vec![item])).map_err(E::custom)
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for Items<T> {
    type Value = List<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value or a list")
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<List<T>, E> {
        alone(number)
    }

    fn visit_u64<E: Error>(self, number: u64) -> Result<List<T>, E> {
        alone(number)
    }

    fn visit_f64<E: Error>(self, number: f64) -> Result<List<T>, E> {
        alone(number)
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<List<T>, E> {
        alone(text)
    }

    fn visit_unit<E: Error>(self) -> Result<List<T>, E> {
        alone(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<List<T>, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(items)).map(List)
    }

    fn visit_map<A: MapAccess<'de>>(self, fields: A) -> Result<List<T>, A::Error> {
        let fields = serde_json::Map::deserialize(MapAccessDeserializer::new(fields))?;
        if fields.is_empty() { Ok(List(Vec::new())) } else { alone(fields) }
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for List<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Items(PhantomData))
    }
}

/// A list of values, each of which may be in a list of its own.
pub(super) type Values<T> = List<Single<T>>;

impl<T: Clone> Values<T> {
    pub(super) fn to_vec(&self) -> Vec<T> {
        self.0.iter().map(|Single(value)| value.clone()).collect()
    }
}

impl<T: Clone> List<Values<T>> {
    pub(super) fn to_rows(&self) -> Vec<Vec<T>> {
        self.0.iter().map(Values::to_vec).collect()
    }
}

/// Takes an object's fields in order. A map would hide one that is repeated.
struct Entries;

impl<'de> Visitor<'de> for Entries {
    type Value = Vec<(String, Value)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| fields.next_entry().transpose()).collect()
    }
}

/// Reads an enum whose tag `family` may be in a list, which serde's own tags do not allow.
pub(super) fn with_boxed_family<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
) -> Result<T, D::Error> {
    let mut fields = deserializer.deserialize_map(Entries)?;
    for (_, family) in fields.iter_mut().filter(|(name, _)| name == "family") {
        *family = Single::<String>::deserialize(family.take()).map_err(Error::custom)?.0.into();
    }
    T::deserialize(MapDeserializer::new(fields.into_iter())).map_err(Error::custom)
}
