//! A map for keys that are given out in sequence, as handles are.

use std::cell::Cell;
use std::num::NonZeroU32;

use interest::Arena;
use rustc_hash::FxHashMap;

const PAGE_KEYS: u64 = 16;
const VOLUME_PAGES: u64 = 32;

/// Neighbouring keys share a page, and neighbouring pages a volume. So it is smaller than a hash
/// map, and what it hashes stays in the cache.
pub struct Paged<T> {
    pages: Arena<[Option<T>; PAGE_KEYS as usize]>,
    /// For each page, one more than its place.
    volumes: FxHashMap<u64, [Option<NonZeroU32>; VOLUME_PAGES as usize]>,
    len: usize,
    /// The number and place of the page that was read last. Keys mostly come in sequence too.
    last: Cell<Option<(u64, u32)>>,
}

impl<T> Default for Paged<T> {
    fn default() -> Self {
        Self { pages: Arena::default(), volumes: FxHashMap::default(), len: 0, last: None.into() }
    }
}

/// A key's volume, its page in that, and its line on that.
#[inline(always)]
fn locate(key: u64) -> (u64, usize, usize) {
    let page = key / PAGE_KEYS;
    (page / VOLUME_PAGES, (page % VOLUME_PAGES) as usize, (key % PAGE_KEYS) as usize)
}

impl<T> Paged<T> {
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn get(&self, key: u64) -> Option<&T> {
        self.pages[self.place_of(key)?][(key % PAGE_KEYS) as usize].as_ref()
    }

    #[inline]
    pub fn get_mut(&mut self, key: u64) -> Option<&mut T> {
        let place = self.place_of(key)?;
        self.pages[place][(key % PAGE_KEYS) as usize].as_mut()
    }

    #[inline(always)]
    fn place_of(&self, key: u64) -> Option<u32> {
        if let Some((_, place)) = self.last.get().filter(|&(page, _)| page == key / PAGE_KEYS) {
            return Some(place);
        }
        let (volume, page, _) = locate(key);
        let place = self.volumes.get(&volume)?[page]?.get() - 1;
        prefetch::beyond(&self.pages[place]);
        self.last.set(Some((key / PAGE_KEYS, place)));
        Some(place)
    }

    pub fn insert(&mut self, key: u64, value: T) {
        let (volume, page, line) = locate(key);
        let new = || NonZeroU32::MIN.saturating_add(self.pages.insert(Default::default()));
        let place = self.volumes.entry(volume).or_default()[page].get_or_insert_with(new).get() - 1;
        self.len += usize::from(self.pages[place][line].replace(value).is_none());
    }

    pub fn remove(&mut self, key: u64) -> Option<T> {
        let (volume, page, line) = locate(key);
        let places = self.volumes.get_mut(&volume)?;
        let place = places[page]?.get() - 1;
        let value = self.pages[place][line].take()?;
        self.len -= 1;
        if self.pages[place].iter().all(Option::is_none) {
            self.pages.remove(place);
            self.last.take();
            places[page] = None;
            if places.iter().all(Option::is_none) {
                self.volumes.remove(&volume);
            }
        }
        Some(value)
    }

    pub fn keys(&self) -> impl Iterator<Item = u64> {
        const VOLUME_KEYS: u64 = VOLUME_PAGES * PAGE_KEYS;
        let all = self
            .volumes
            .keys()
            .flat_map(|it| (0..VOLUME_KEYS).map(move |at| it * VOLUME_KEYS + at));
        all.filter(|&key| self.get(key).is_some())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn it_behaves_as_a_map_and_gives_back_its_pages() {
        let (mut paged, mut map) = (Paged::default(), BTreeMap::new());
        let key = |step: u64| (step * 7919 % 3000).wrapping_sub(1000);
        for step in 0..10_000 {
            if step % 7 < 4 {
                paged.insert(key(step), step);
                map.insert(key(step), step);
            } else {
                assert_eq!(paged.remove(key(step)), map.remove(&key(step)));
            }
            assert_eq!(
                (paged.get(key(step / 2)), paged.len()),
                (map.get(&key(step / 2)), map.len())
            );
        }
        let keys = std::collections::BTreeSet::from_iter(paged.keys());
        assert!(keys.iter().eq(map.keys()));
        keys.into_iter().for_each(|key| _ = paged.remove(key));
        assert!(paged.pages.is_empty() && paged.volumes.is_empty());
    }
}
