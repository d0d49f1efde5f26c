//! What one estimator adds to a fit.

use std::any::Any;
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::{Arc, OnceLock};

use serde::de::DeserializeOwned;
use serde::ser::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;

/// Something that an estimator attaches to its [`Fit`](crate::Fit), and that is saved with it. The fit does not look
/// inside. [`FitBuilder`](crate::FitBuilder) has an example.
pub trait Detail: Serialize + DeserializeOwned + Debug + Send + Sync + 'static {
    /// Its key in a saved fit. It must differ from that of any other detail.
    const NAME: &'static str;
}

trait AnyDetail: Any + Debug + Send + Sync {
    fn to_value(&self) -> serde_json::Result<Value>;
}

impl<T: Detail> AnyDetail for T {
    fn to_value(&self) -> serde_json::Result<Value> {
        serde_json::to_value(self)
    }
}

/// One that was read from a file stays as it was read, until someone who knows its type asks for it.
#[derive(Clone, Debug)]
struct Entry {
    read: Option<Value>,
    typed: OnceLock<Arc<dyn AnyDetail>>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Details(BTreeMap<String, Entry>);

impl Details {
    pub(crate) fn insert<T: Detail>(&mut self, detail: T) {
        let typed: Arc<dyn AnyDetail> = Arc::new(detail);
        self.0.insert(T::NAME.into(), Entry { read: None, typed: typed.into() });
    }

    pub(crate) fn get<T: Detail>(&self) -> Option<&T> {
        let entry = self.0.get(T::NAME)?;
        if entry.typed.get().is_none() {
            let detail = T::deserialize(entry.read.as_ref()?).ok()?;
            entry.typed.get_or_init(|| Arc::new(detail));
        }
        (&**entry.typed.get()? as &dyn Any).downcast_ref()
    }

    /// Whether there is one under its name that cannot be read.
    pub(crate) fn is_damaged<T: Detail>(&self) -> bool {
        self.0.contains_key(T::NAME) && self.get::<T>().is_none()
    }
}

impl Serialize for Details {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut values = BTreeMap::new();
        for (name, entry) in &self.0 {
            let typed =
                entry.typed.get().map(|detail| detail.to_value()).transpose().map_err(S::Error::custom)?;
            values.insert(name, entry.read.clone().or(typed));
        }
        values.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Details {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let entry = |(name, value)| (name, Entry { read: Some(value), typed: OnceLock::new() });
        Ok(Self(BTreeMap::deserialize(deserializer)?.into_iter().map(entry).collect()))
    }
}
