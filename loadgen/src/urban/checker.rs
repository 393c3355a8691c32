//! Judges everything that one observer is given, by loadgen's own geometry and numbering.
//!
//! An update is rightly delivered if its region overlaps a view that the observer had at some time
//! after the update fell due. No margin is allowed, in space or in time.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use federate::{Callback, Delivery, FederateHandle, ObjectInstanceHandle, Receive, Reflect};
use rustc_hash::FxHashMap;

use super::chaos::Pulse;
use super::city::Area;
use super::model::{Model, Sample};
use super::post::Post;
use crate::ledger::{Arrival, Faults, Sequence, Window};
use crate::report::Latencies;

/// What has reached any observer of one site, for each entity of the other sites.
pub struct SiteBook(Vec<AtomicU64>);

impl SiteBook {
    pub fn new(entities: usize) -> Self {
        Self((0..entities).map(|_| AtomicU64::new(0)).collect())
    }

    fn is_first(&self, sample: &Sample) -> bool {
        let record = |word| {
            let mut window = Window(word);
            (window.record(sample.sequence) != Arrival::Duplicate).then_some(window.0)
        };
        let word = self.0.get(sample.entity as usize).inspect(|&word| prefetch::beyond(word));
        word.is_some_and(|word| word.fetch_update(Relaxed, Relaxed, record).is_ok())
    }
}

/// What has come from one simulator.
#[derive(Debug)]
pub struct Source {
    pub post: Arc<Post>,
    pub pulse: Arc<Pulse>,
    pub is_foreign: bool,
    pub updates: u64,
    pub interactions: Sequence,
}

impl Source {
    /// The simulator at `post`, as an observer at `site` hears it.
    pub fn new(post: Arc<Post>, site: usize) -> Self {
        let (pulse, updates, interactions) = Default::default();
        Self { is_foreign: post.site != site, post, pulse, updates, interactions }
    }
}

/// The discovered objects. Handles are given out in sequence and updates come in that order, so
/// keeping neighbours together spares the cache.
#[derive(Default)]
struct Known(FxHashMap<u64, Page>);

const PAGE_OBJECTS: usize = 4096;
/// No window comes to this: one with a newest number has that in its mask.
const UNKNOWN: Window = Window(u64::MAX << 32);

struct Page {
    known: usize,
    windows: Box<[Window]>,
}

impl Known {
    #[inline]
    fn locate(object: ObjectInstanceHandle) -> (u64, usize) {
        (object.0 / PAGE_OBJECTS as u64, object.0 as usize % PAGE_OBJECTS)
    }

    #[inline]
    fn get(&mut self, object: ObjectInstanceHandle) -> Option<&mut Window> {
        let (page, at) = Self::locate(object);
        Some(&mut self.0.get_mut(&page)?.windows[at]).filter(|window| **window != UNKNOWN)
    }

    /// Returns whether it was known already.
    fn insert(&mut self, object: ObjectInstanceHandle) -> bool {
        let (page, at) = Self::locate(object);
        let new = || Page { known: 0, windows: vec![UNKNOWN; PAGE_OBJECTS].into() };
        let page = self.0.entry(page).or_insert_with(new);
        let was_known = std::mem::take(&mut page.windows[at]) != UNKNOWN;
        page.known += usize::from(!was_known);
        was_known
    }

    fn remove(&mut self, object: ObjectInstanceHandle) {
        let (number, at) = Self::locate(object);
        let Some(page) = self.0.get_mut(&number) else { return };
        page.known -= usize::from(std::mem::replace(&mut page.windows[at], UNKNOWN) != UNKNOWN);
        if page.known == 0 {
            self.0.remove(&number);
        }
    }
}

pub struct Checker<'a> {
    pub sources: Vec<Source>,
    pub faults: Faults,
    pub reflections: u64,
    /// Updates from other sites that no other observer of this site had first.
    pub wanted_from_wan: u64,
    pub latencies: Latencies,
    pub interaction_latencies: Latencies,
    model: Model,
    hears_collisions: bool,
    views: Vec<Area>,
    /// Earlier views, oldest first, each with the time by which the RTI had replaced it.
    former_views: Vec<(u64, Vec<Area>)>,
    known: Known,
    book: &'a SiteBook,
}

impl<'a> Checker<'a> {
    pub fn new(
        model: Model,
        views: Vec<Area>,
        hears_collisions: bool,
        sources: Vec<Source>,
        book: &'a SiteBook,
    ) -> Self {
        Self {
            sources,
            faults: Faults::default(),
            reflections: 0,
            wanted_from_wan: 0,
            latencies: Latencies::exported("update"),
            interaction_latencies: Latencies::exported("interaction"),
            model,
            hears_collisions,
            views,
            former_views: Vec::new(),
            known: Known::default(),
            book,
        }
    }

    /// The observer is a new federate, which knows no object.
    pub fn forget_objects(&mut self) {
        self.known = Known::default();
    }

    /// Notes new views, whose commit the RTI has confirmed by `now_ns`.
    pub fn handle_views(&mut self, views: Vec<Area>, now_ns: u64) {
        self.former_views.push((now_ns, std::mem::replace(&mut self.views, views)));
    }

    #[inline]
    pub fn handle(&mut self, delivery: Delivery<'_>, now_ns: u64) {
        match delivery {
            Delivery::Reflect(reflect) => self.handle_reflection(reflect, now_ns),
            Delivery::Receive(receive) => self.handle_interaction(receive, now_ns),
            Delivery::Other(Callback::DiscoverObjectInstance { object_instance, .. }) => {
                self.faults.duplicated += u64::from(self.known.insert(object_instance));
            }
            Delivery::Other(Callback::RemoveObjectInstance { object_instance, .. }) => {
                self.known.remove(object_instance);
            }
            Delivery::Other(_) => {}
        }
    }

    fn in_view(&self, sample: &Sample) -> bool {
        let since_due = self.former_views.iter().rev().take_while(|views| views.0 >= sample.due_ns);
        sample.area.overlaps_any(&self.views)
            || since_due.into_iter().any(|views| sample.area.overlaps_any(&views.1))
    }

    /// `None` for a guest of the federation, whose messages are not ours to judge.
    fn source(&self, producer: FederateHandle) -> Option<usize> {
        self.sources.iter().position(|source| source.post.has_been_held_by(producer))
    }

    fn handle_reflection(&mut self, reflect: Reflect<'_>, now_ns: u64) {
        let Some(source) = self.source(reflect.producer) else { return };
        let value = reflect.values.get(self.model.spatial).unwrap_or_default();
        let sample = Sample::decode(value, reflect.object.0);
        let Some(sample) = sample.filter(|sample| self.in_view(sample)) else {
            return self.faults.misdelivered += 1;
        };
        let Some(window) = self.known.get(reflect.object) else {
            return self.faults.reflected_before_discovery += 1;
        };
        prefetch::beyond(window);
        if self.faults.note(window.record(sample.sequence)) {
            let source = &mut self.sources[source];
            source.updates += 1;
            self.reflections += 1;
            self.wanted_from_wan += u64::from(source.is_foreign && self.book.is_first(&sample));
            self.latencies.record(sample.due_ns, now_ns);
        }
    }

    fn handle_interaction(&mut self, receive: Receive<'_>, now_ns: u64) {
        let Some(source) = self.source(receive.producer) else { return };
        let is_radio = receive.class == self.model.radio.0;
        let (class, [parameter]) = if is_radio { self.model.radio } else { self.model.collision };
        let sample =
            Sample::decode(receive.values.get(parameter).unwrap_or_default(), class.0.into());
        let wanted = |sample: &Sample| is_radio || self.hears_collisions && self.in_view(sample);
        let Some(sample) = sample.filter(wanted) else {
            return self.faults.misdelivered += 1;
        };
        if self.faults.note(self.sources[source].interactions.record(sample.sequence.into())) {
            self.interaction_latencies.record(sample.due_ns, now_ns);
            self.sources[source].pulse.record(sample.due_ns, now_ns);
        }
    }
}

#[cfg(test)]
mod tests {
    use federate::ValueMap;

    use super::*;

    const OBJECT: ObjectInstanceHandle = ObjectInstanceHandle(7);
    const HERE: Area = Area { lower: [0, 0], upper: [10, 10] };
    const THERE: Area = Area { lower: [10, 0], upper: [20, 10] };

    fn watching_here(book: &SiteBook) -> Checker<'_> {
        let post = Post::new(String::new(), 1, ([127, 0, 0, 1], 0).into(), FederateHandle(0));
        let source = Source::new(post.into(), 0);
        let mut checker = Checker::new(Model::default(), vec![HERE], false, vec![source], book);
        checker.known.insert(OBJECT);
        checker
    }

    fn reflect(checker: &mut Checker, sequence: u32, area: Area, due_ns: u64) {
        let sample =
            Sample { entity: 0, sequence, position: [0; 2], velocity: [0.0; 2], area, due_ns };
        let map = ValueMap::from([(checker.model.spatial, sample.encode(OBJECT.0).as_flattened())]);
        let (tag, transportation, producer, regions) = Default::default();
        let values = map.view();
        let reflect = Reflect { object: OBJECT, values, tag, transportation, producer, regions };
        checker.handle(Delivery::Reflect(reflect), 1000);
    }

    #[test]
    fn a_former_view_excuses_only_updates_due_before_it_was_replaced() {
        let book = SiteBook::new(1);
        let mut checker = watching_here(&book);
        checker.handle_views(vec![THERE], 100);
        reflect(&mut checker, 0, THERE, 50);
        reflect(&mut checker, 1, HERE, 100);
        assert_eq!(checker.faults, Faults::default());
        reflect(&mut checker, 2, HERE, 101);
        assert_eq!(checker.faults, Faults { misdelivered: 1, ..Faults::default() });
    }

    #[test]
    fn an_update_is_wanted_once_however_many_at_a_site_get_it() {
        let book = SiteBook::new(1);
        let (mut first, mut second) = (watching_here(&book), watching_here(&book));
        reflect(&mut first, 1, HERE, 0);
        reflect(&mut second, 0, HERE, 0);
        reflect(&mut second, 1, HERE, 0);
        assert_eq!([first.wanted_from_wan, second.wanted_from_wan], [1, 1]);
    }
}
