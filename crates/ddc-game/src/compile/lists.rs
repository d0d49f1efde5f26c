//! Numbering things as they are first met.

use std::hash::{BuildHasher, Hash};

use hashbrown::HashTable;
use rustc_hash::{FxBuildHasher, FxHashMap};

/// Distinct lists of numbers, one after another.
#[derive(Debug)]
pub(crate) struct Lists {
    pub(crate) items: Vec<u32>,
    pub(crate) starts: Vec<usize>,
    index: HashTable<u32>,
}

impl Default for Lists {
    fn default() -> Self {
        Self { items: Vec::new(), starts: vec![0], index: HashTable::new() }
    }
}

impl Lists {
    pub(crate) fn len(&self) -> usize {
        self.starts.len() - 1
    }

    pub(crate) fn get(&self, number: usize) -> &[u32] {
        &self.items[self.starts[number]..self.starts[number + 1]]
    }

    /// The number of a list, which is the next if the list is new.
    #[inline]
    pub(crate) fn number(&mut self, list: &[u32]) -> u32 {
        let Self { items, starts, index } = self;
        let stored = |number: &u32| &items[starts[*number as usize]..starts[*number as usize + 1]];
        let hash = FxBuildHasher.hash_one(list);
        if let Some(&known) = index.find(hash, |number| stored(number) == list) {
            return known;
        }
        let number = starts.len() as u32 - 1;
        index.insert_unique(hash, number, |number| FxBuildHasher.hash_one(stored(number)));
        items.extend_from_slice(list);
        starts.push(items.len());
        number
    }
}

/// Distinct things of any type.
#[derive(Debug)]
pub(crate) struct Numbered<T> {
    pub(crate) items: Vec<T>,
    pub(crate) numbers: FxHashMap<T, u32>,
}

impl<T> Default for Numbered<T> {
    fn default() -> Self {
        Self { items: Vec::new(), numbers: FxHashMap::default() }
    }
}

impl<T: Clone + Eq + Hash> Numbered<T> {
    /// The number of an item, which is the next if the item is new.
    #[inline]
    pub(crate) fn number(&mut self, item: &T) -> u32 {
        if let Some(&known) = self.numbers.get(item) {
            return known;
        }
        self.numbers.insert(item.clone(), self.items.len() as u32);
        self.items.push(item.clone());
        self.items.len() as u32 - 1
    }
}
