//! A federate that subscribes by region: an operator with fixed views, or a fleet of sensors.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use federate::{Federate, RegionHandle};

use super::checker::{Checker, SiteBook, Source};
use super::city::{Area, Sensor};
use super::model::Model;
use super::post::{Player, Post};
use super::schedule::Schedule;
use super::simulator::Audience;
use crate::Result;
use crate::crew::{Crew, GLANCE};

const SENSOR_STEP_NS: u64 = 1_000_000_000;
/// They had all arrived by then, and judging so many takes a few microseconds.
const CALLBACKS_PER_CLOCK_READ: usize = 32;

/// What an observer watches.
pub enum Watch {
    Operator(Vec<Area>),
    Sensors(Vec<Sensor>),
}

impl Watch {
    fn views(&self, seconds: f64) -> Vec<Area> {
        match self {
            Self::Operator(views) => views.clone(),
            Self::Sensors(sensors) => sensors.iter().map(|sensor| sensor.view(seconds)).collect(),
        }
    }

    fn is_operator(&self) -> bool {
        matches!(self, Self::Operator(_))
    }

    /// How a simulator sees it.
    pub fn audience(&self, moving: bool) -> Audience {
        let fixed_views = if moving && !self.is_operator() { Vec::new() } else { self.views(0.0) };
        Audience { fixed_views, hears_collisions: self.is_operator(), ..Audience::default() }
    }
}

pub struct Observer<'a> {
    pub federate: Federate,
    pub post: Arc<Post>,
    pub checker: Checker<'a>,
    model: Model,
    watch: Watch,
    regions: Vec<RegionHandle>,
}

impl<'a> Observer<'a> {
    /// An observer that has subscribed.
    pub fn new(
        federate: Federate,
        model: Model,
        post: Arc<Post>,
        watch: Watch,
        sources: Vec<Source>,
        book: &'a SiteBook,
    ) -> Result<Self> {
        let checker = Checker::new(model, watch.views(0.0), watch.is_operator(), sources, book);
        let mut observer = Self { federate, post, checker, model, watch, regions: Vec::new() };
        observer.subscribe(&observer.watch.views(0.0))?;
        Ok(observer)
    }

    fn subscribe(&mut self, views: &[Area]) -> Result<()> {
        let Self { federate, model, watch, regions, .. } = self;
        *regions = model.create_regions(federate, views)?;
        let spatial = model.spatial_in(regions);
        federate.subscribe_object_class_attributes_with_regions(model.entity, spatial, true)?;
        federate.subscribe_interaction_class(model.radio.0)?;
        if watch.is_operator() {
            federate.subscribe_interaction_class_with_regions(
                model.collision.0,
                true,
                &**regions,
            )?;
        }
        Ok(())
    }

    /// Takes late repairs until no update has come for `quiet`.
    pub fn linger(&mut self, crew: &Crew, quiet: Duration) -> Result<()> {
        while self.take_callbacks(crew, quiet)? > 0 {}
        Ok(())
    }

    /// Takes callbacks for `span`, and gives the number of new reflections.
    fn take_callbacks(&mut self, crew: &Crew, span: Duration) -> Result<u64> {
        let (before, mut now_ns) = (self.checker.reflections, crew.now_ns());
        let until_ns = now_ns + span.as_nanos() as u64;
        while now_ns < until_ns
            && let Some(delivery) =
                self.federate.next_delivery(Duration::from_nanos(until_ns - now_ns))?
        {
            now_ns = crew.now_ns();
            self.checker.handle(delivery, now_ns);
            for _ in 1..CALLBACKS_PER_CLOCK_READ {
                let Some(delivery) = self.federate.ready_delivery()? else { break };
                self.checker.handle(delivery, now_ns);
            }
        }
        crew.reflected.fetch_add(self.checker.reflections - before, Relaxed);
        crew.check().map(|()| self.checker.reflections - before)
    }
}

impl Player for Observer<'_> {
    fn post(&self) -> &Post {
        &self.post
    }

    fn revive(&mut self, federate: Federate, crew: &Crew, schedule: Schedule) -> Result<()> {
        let seconds = (crew.now_ns() - schedule.start_ns) as f64 / 1e9;
        let views = self.watch.views(if schedule.moving { seconds } else { 0.0 });
        self.federate = federate;
        self.checker.forget_objects();
        self.subscribe(&views)?;
        self.checker.handle_views(views, crew.now_ns());
        Ok(())
    }

    fn pass(&mut self, crew: &Crew, point: &str) -> Result<()> {
        crew.pass(&mut self.federate, point, |delivery| {
            let before = self.checker.reflections;
            self.checker.handle(delivery, crew.now_ns());
            crew.reflected.fetch_add(self.checker.reflections - before, Relaxed);
        })
    }

    fn run(&mut self, crew: &Crew, schedule: Schedule) -> Result<()> {
        let moving = schedule.moving && !self.watch.is_operator();
        let mut step_ns = schedule.start_ns.max(crew.now_ns()) + SENSOR_STEP_NS;
        while crew.now_ns() < schedule.end_ns {
            self.take_callbacks(crew, GLANCE)?;
            if moving && crew.now_ns() >= step_ns {
                let views = self.watch.views((step_ns - schedule.start_ns) as f64 / 1e9);
                self.model.move_regions(&mut self.federate, &self.regions, &views)?;
                self.federate.settle()?;
                self.checker.handle_views(views, crew.now_ns() + crew.clock_error_ns);
                step_ns += SENSOR_STEP_NS;
            }
        }
        Ok(())
    }
}
