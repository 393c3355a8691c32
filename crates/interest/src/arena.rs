//! Numbered places for millions of values.

use std::ops::{Index, IndexMut};

const CHUNK_BITS: u32 = 10;

/// Like a slab, but in chunks: growing never copies it all, nor needs twice its memory for a while.
#[derive(Debug)]
pub struct Arena<T> {
    chunks: Vec<Vec<Option<T>>>,
    vacant: Vec<u32>,
    len: usize,
}

impl<T> Default for Arena<T> {
    fn default() -> Self {
        Self { chunks: Vec::new(), vacant: Vec::new(), len: 0 }
    }
}

#[inline]
fn locate(number: u32) -> (usize, usize) {
    ((number >> CHUNK_BITS) as usize, (number & ((1 << CHUNK_BITS) - 1)) as usize)
}

impl<T> Arena<T> {
    /// How many values it holds.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether it holds none.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Adds a value, and gives its number. The number of a removed value is used again.
    pub fn insert(&mut self, value: T) -> u32 {
        let number = self.vacant.pop().unwrap_or(self.len as u32);
        let (chunk, at) = locate(number);
        if chunk == self.chunks.len() {
            self.chunks.push(Vec::with_capacity(if chunk == 0 { 1 } else { 1 << CHUNK_BITS }));
        }
        match self.chunks[chunk].get_mut(at) {
            Some(place) => *place = Some(value),
            None => self.chunks[chunk].push(Some(value)),
        }
        self.len += 1;
        number
    }

    /// Takes out the value with this number, which must be there.
    pub fn remove(&mut self, number: u32) -> T {
        let (chunk, at) = locate(number);
        let value = self.chunks[chunk][at].take().expect("the number is in use");
        self.vacant.push(number);
        self.len -= 1;
        if self.len == 0 && self.chunks.len() > 1 {
            *self = Self::default();
        }
        value
    }

    /// Every place by its number, if there are no more than `places_max`, which fit one chunk.
    #[inline]
    pub(crate) fn few(&self, places_max: usize) -> Option<&[Option<T>]> {
        self.chunks.first().filter(|first| first.len() <= places_max).map(Vec::as_slice)
    }

    /// Numbers and values, in rising order.
    pub fn iter(&self) -> impl Iterator<Item = (u32, &T)> {
        let places = (0..).zip(self.chunks.iter().flatten());
        places.filter_map(|(number, place)| Some((number, place.as_ref()?)))
    }

    /// The values in at most `count` places that are spread evenly, and the same each time.
    pub fn sample(&self, count: usize) -> impl Iterator<Item = &T> {
        let end = self.len + self.vacant.len();
        let stride = end.div_ceil(count.max(1)).max(1);
        (0..end as u32).step_by(stride).filter_map(move |start| {
            // A fixed offset could fall in step with the order in which values were added.
            let offset = (u64::from(start.wrapping_mul(0x9e37_79b9)) * stride as u64) >> 32;
            let (chunk, at) = locate(start.checked_add(offset as u32)?);
            self.chunks.get(chunk)?.get(at)?.as_ref()
        })
    }
}

impl<T> Index<u32> for Arena<T> {
    type Output = T;

    #[inline]
    fn index(&self, number: u32) -> &T {
        let (chunk, at) = locate(number);
        self.chunks[chunk][at].as_ref().expect("the number is in use")
    }
}

impl<T> IndexMut<u32> for Arena<T> {
    #[inline]
    fn index_mut(&mut self, number: u32) -> &mut T {
        let (chunk, at) = locate(number);
        self.chunks[chunk][at].as_mut().expect("the number is in use")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sample_is_whole_or_bounded_and_not_in_step_with_the_values() {
        let mut arena = Arena::default();
        (0..40_000u32).for_each(|value| _ = arena.insert(value));
        assert_eq!(arena.sample(40_000).count(), 40_000);
        let odd = arena.sample(1000).filter(|&value| value % 2 == 1).count();
        assert_eq!((arena.sample(1000).count(), (450..550).contains(&odd)), (1000, true), "{odd}");
    }

    #[test]
    fn numbers_stay_valid_across_chunks_and_are_used_again() {
        let mut arena = Arena::default();
        (0..10_000u32).for_each(|value| assert_eq!(arena.insert(value), value));
        assert_eq!([arena.remove(5), arena.remove(9000)], [5, 9000]);
        assert_eq!([arena.insert(9000), arena.insert(5), arena.insert(10_000)], [9000, 5, 10_000]);
        assert!(arena.iter().all(|(number, &value)| number == value));
        (0..=10_000).for_each(|number| _ = arena.remove(number));
        assert_eq!((arena.insert(7), arena.len(), arena.chunks.len()), (0, 1, 1));
    }
}
