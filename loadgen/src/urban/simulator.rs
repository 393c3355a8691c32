//! A federate that moves entities and publishes them.
//!
//! The schedule is open-loop: each update has a time at which it is due whatever the RTI does, and
//! latency counts from then. The simulator also notes who should get what it sends.

use std::iter::zip;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use federate::{Call, Federate, RegionHandle};
use rand::rngs::SmallRng;
use serde::{Deserialize, Serialize};

use super::city::{Area, Entity};
use super::handover::{Handover, Simulated};
use super::model::{Model, Sample};
use super::post::{Player, Post};
use super::schedule::{Schedule, Timetable};
use crate::Result;
use crate::crew::{Crew, call_all};

/// Like a simulation's frame: what has fallen due is sent this often.
const FRAME_NS: u64 = 5_000_000;
/// What is still unsent this long after the end of the schedule stays unsent.
const OVERTIME_NS: u64 = 100_000_000;
const UPDATES_PER_CLOCK_READ: u64 = 1024;
const UPDATES_PER_INTERACTION: u64 = 200;
const REGISTRATIONS_AT_ONCE: usize = 4096;
const CHURNS_PER_S: f64 = 10.0;

/// One observer, and what this simulator has sent that it should get.
#[derive(Clone, Debug, Default)]
pub struct Audience {
    /// Its views, if they stand still; for a moving view the sender cannot know.
    pub fixed_views: Vec<Area>,
    pub hears_collisions: bool,
    pub updates: u64,
    pub interactions: u64,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Sent {
    pub offered: u64,
    /// Due while the simulator was lost.
    pub skipped: u64,
    pub updates: u64,
    pub region_changes: u64,
    pub interactions: u64,
}

pub struct Simulator {
    pub federate: Federate,
    pub post: Arc<Post>,
    pub audiences: Vec<Audience>,
    pub sent: Sent,
    pub handover: Option<Handover>,
    model: Model,
    numbers: Range<usize>,
    /// Those that it registered, then those handed to it. One that it has handed on is none.
    entities: Vec<Option<Simulated>>,
    random: SmallRng,
    /// The next turn of its timetable.
    turn: u64,
    replaced: usize,
    /// When its last interaction was due.
    beat_ns: u64,
}

impl Simulator {
    /// A simulator of the entities with these `numbers`, which has published its classes.
    pub fn new(
        mut federate: Federate,
        model: Model,
        post: Arc<Post>,
        numbers: Range<usize>,
        audiences: Vec<Audience>,
        random: SmallRng,
    ) -> Result<Self> {
        model.publish(&mut federate)?;
        let entities = numbers.clone().map(|_| None).collect();
        Ok(Self {
            federate,
            post,
            turn: 0,
            replaced: 0,
            beat_ns: 0,
            audiences,
            sent: Sent::default(),
            handover: None,
            model,
            numbers,
            entities,
            random,
        })
    }

    pub fn populate(&mut self, crew: &Crew) -> Result<()> {
        for first in (0..self.numbers.len()).step_by(REGISTRATIONS_AT_ONCE) {
            let places = first..self.numbers.len().min(first + REGISTRATIONS_AT_ONCE);
            crew.registered.fetch_add(places.len() as u64, Relaxed);
            self.register(places)?;
            crew.check()?;
        }
        let handover = self.handover.as_mut();
        handover.map_or(Ok(()), |it| it.choose(&mut self.federate, &self.entities))
    }

    /// Registers a new entity for each of these places.
    fn register(&mut self, places: Range<usize>) -> Result<()> {
        let model = self.model;
        let entities: Vec<_> =
            places.clone().map(|_| Entity::new(self.post.site, &mut self.random)).collect();
        let areas: Vec<_> = entities.iter().map(|entity| entity.area).collect();
        let regions = model.create_regions(&mut self.federate, &areas)?;
        let calls = entities.iter().zip(&regions).map(|(entity, &region)| {
            Call::RegisterObjectInstanceWithRegions {
                object_class: if entity.is_vehicle { model.vehicle } else { model.human },
                attributes_and_regions: model.spatial_in(&[region]),
            }
        });
        let objects = call_all(&mut self.federate, calls)?;
        for (place, ((entity, region), object)) in places.zip(zip(zip(entities, regions), objects))
        {
            let number = (self.numbers.start + place) as u32;
            self.entities[place] = Some(Simulated { entity, number, object, region });
        }
        Ok(())
    }

    /// Replaces the oldest entities, once enough of them are due for it.
    fn churn(&mut self, now_ns: u64, schedule: &Schedule) -> Result<()> {
        let (count, seconds) =
            (self.numbers.len(), now_ns.saturating_sub(schedule.start_ns) as f64 / 1e9);
        let per_s = schedule.churn * count as f64;
        let due = ((per_s * seconds) as usize).saturating_sub(self.replaced);
        if due as f64 <= per_s / CHURNS_PER_S || now_ns >= schedule.end_ns {
            return Ok(());
        }
        let first = self.replaced % count;
        let places = first..count.min(first + due.min(REGISTRATIONS_AT_ONCE));
        for &Simulated { object, region, .. } in self.entities[places.clone()].iter().flatten() {
            let user_supplied_tag = Vec::new();
            self.federate
                .send(Call::DeleteObjectInstance { object_instance: object, user_supplied_tag })?;
            self.federate.send(Call::DeleteRegion { region })?;
        }
        self.replaced += places.len();
        self.register(places)
    }

    /// How many entities are its own, by its books.
    pub fn owned(&self) -> u64 {
        self.entities.iter().flatten().count() as u64
    }

    fn update(
        &mut self,
        index: usize,
        sequence: u32,
        due_ns: u64,
        schedule: &Schedule,
    ) -> Result<()> {
        prefetch::beyond(&self.entities[index]);
        let Some(Simulated { entity, number, object, region }) = &mut self.entities[index] else {
            return Ok(());
        };
        if schedule.moving && entity.advance(schedule.hz.recip() as f32, &mut self.random) {
            self.model.move_regions(&mut self.federate, &[*region], &[entity.area])?;
            self.sent.region_changes += 1;
        }
        let sample = Sample {
            entity: *number,
            sequence,
            position: entity.position(),
            velocity: if schedule.moving { entity.velocity() } else { [0.0; 2] },
            area: entity.area,
            due_ns,
        };
        let value = sample.encode(object.0);
        self.federate.update(*object, [(self.model.spatial, value.as_flattened())], b"")?;
        self.sent.updates += 1;
        for audience in &mut self.audiences {
            audience.updates += u64::from(sample.area.overlaps_any(&audience.fixed_views));
        }
        if (self.sent.updates - 1).is_multiple_of(UPDATES_PER_INTERACTION)
            || due_ns.saturating_sub(self.beat_ns) >= schedule.beat_ns
        {
            self.beat_ns = due_ns;
            let region = *region;
            self.interact(Sample { sequence: self.sent.interactions as u32, ..sample }, region)?;
        }
        Ok(())
    }

    fn interact(&mut self, source: Sample, region: RegionHandle) -> Result<()> {
        let is_radio = source.sequence.is_multiple_of(2);
        let (class, [parameter]) = if is_radio { self.model.radio } else { self.model.collision };
        let value = source.encode(class.0.into());
        let values = [(parameter, value.as_flattened())];
        if is_radio {
            self.federate.interact(class, values, b"")?;
        } else {
            self.federate.send(Call::SendInteractionWithRegions {
                interaction_class: class,
                parameter_values: values.into(),
                regions: vec![region],
                user_supplied_tag: Vec::new(),
            })?;
        }
        self.sent.interactions += 1;
        for audience in &mut self.audiences {
            let in_view =
                audience.hears_collisions && source.area.overlaps_any(&audience.fixed_views);
            audience.interactions += u64::from(is_radio || in_view);
        }
        Ok(())
    }
}

impl Player for Simulator {
    fn post(&self) -> &Post {
        &self.post
    }

    /// It has new entities. The updates that fell due meanwhile were never on offer.
    fn revive(&mut self, federate: Federate, crew: &Crew, schedule: Schedule) -> Result<()> {
        self.federate = federate;
        self.model.publish(&mut self.federate)?;
        crew.registered.fetch_sub(self.numbers.len() as u64, Relaxed);
        self.populate(crew)?;
        let turn = Timetable::new(schedule, self.numbers.len() as u64).turns_by(crew.now_ns());
        self.sent.skipped += turn.saturating_sub(std::mem::replace(&mut self.turn, turn));
        Ok(())
    }

    fn run(&mut self, crew: &Crew, schedule: Schedule) -> Result<()> {
        let count = self.entities.len() as u64;
        let timetable = Timetable::new(schedule, count);
        let (turns, last_ns) = (timetable.turns_by(schedule.end_ns), schedule.end_ns + OVERTIME_NS);
        self.sent.offered = turns - self.sent.skipped;
        loop {
            let (now_ns, before) = (crew.now_ns(), self.sent.updates);
            let due = if now_ns < last_ns { timetable.turns_by(now_ns) } else { self.turn };
            let batch = self.turn..due.min(self.turn + UPDATES_PER_CLOCK_READ);
            let turn = batch.end;
            self.turn = turn;
            for turn in batch {
                let (index, sequence) = ((turn % count) as usize, (turn / count) as u32);
                self.update(index, sequence, timetable.due_ns(turn), &schedule)?;
            }
            while now_ns < last_ns
                && let Some((index, sequence, due_ns)) =
                    self.handover.as_mut().and_then(|it| it.poll_due(now_ns, schedule.hz))
            {
                self.update(index, sequence, due_ns, &schedule)?;
            }
            crew.sent.fetch_add(self.sent.updates - before, Relaxed);
            if turn < due {
                continue;
            }
            self.churn(now_ns, &schedule)?;
            // Either way, this writes the frame's calls and takes in the answers to earlier ones.
            match &mut self.handover {
                Some(it) => {
                    it.advance(crew, &mut self.federate, &mut self.entities, timetable, turn)?
                }
                None => while self.federate.next_delivery(Duration::ZERO)?.is_some() {},
            }
            crew.check()?;
            let is_sent = turn == turns && now_ns >= schedule.end_ns;
            let is_traded = self.handover.as_ref().is_none_or(|it| it.is_over(now_ns, schedule));
            if (is_sent || now_ns >= last_ns) && is_traded {
                return Ok(self.federate.settle()?);
            }
            std::thread::sleep(Duration::from_nanos(FRAME_NS - crew.now_ns() % FRAME_NS));
        }
    }

    fn pass(&mut self, crew: &Crew, point: &str) -> Result<()> {
        crew.pass(&mut self.federate, point, |_| {})
    }
}
