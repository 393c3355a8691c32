//! The firehose's two ends as HLA federates.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use federate::{
    AttributeHandle, Call, Callback, Delivery, Federate, FomModule, ObjectInstanceHandle,
};
use rustc_hash::FxHashMap;

use super::stream::{self, BATCH, Books};
use crate::Result;
use crate::cluster::Cluster;
use crate::crew::{Crew, Federation, Job, call_all};
use crate::report::Report;
use crate::settings::Firehose;

const READY: &str = "loadgen-ready";

struct Publisher {
    federate: Federate,
    state: AttributeHandle,
    objects: Vec<ObjectInstanceHandle>,
}

impl stream::Publisher for Publisher {
    #[inline]
    fn publish(&mut self, number: u64, payload: &[u8]) -> Result<()> {
        let object = self.objects[(number % self.objects.len() as u64) as usize];
        Ok(self.federate.update(object, [(self.state, payload)], b"t")?)
    }

    fn flush(&mut self) -> Result<()> {
        Ok(self.federate.flush()?)
    }
}

struct Subscriber {
    federate: Federate,
    state: AttributeHandle,
    /// The publisher's objects in their turns, each with how often it has been discovered.
    objects: Vec<(ObjectInstanceHandle, u64)>,
    turns: FxHashMap<ObjectInstanceHandle, usize>,
    /// The turn that is expected next.
    next: usize,
}

impl Subscriber {
    fn new(federate: Federate, state: AttributeHandle, objects: &[ObjectInstanceHandle]) -> Self {
        let turns = objects.iter().copied().zip(0..).collect();
        Self {
            federate,
            state,
            objects: objects.iter().map(|&it| (it, 0)).collect(),
            turns,
            next: 0,
        }
    }
}

fn note_discovery(
    objects: &mut [(ObjectInstanceHandle, u64)],
    turns: &FxHashMap<ObjectInstanceHandle, usize>,
    delivery: Delivery,
) {
    if let Delivery::Other(Callback::DiscoverObjectInstance { object_instance, .. }) = delivery {
        turns.get(&object_instance).into_iter().for_each(|&turn| objects[turn].1 += 1);
    }
}

impl stream::Subscriber for Subscriber {
    fn receive(&mut self, mut timeout: Duration, books: &mut Books<'_>) -> Result<()> {
        let Self { federate, state, objects, turns, next } = self;
        for _ in 0..BATCH {
            match federate.next_delivery(std::mem::take(&mut timeout))? {
                None => break,
                Some(Delivery::Reflect(reflect)) => {
                    let turn = match objects.get(*next) {
                        Some(&(expected, _)) if expected == reflect.object => Some(*next),
                        _ => turns.get(&reflect.object).copied(),
                    };
                    *next = turn.map_or(0, |turn| turn + 1);
                    books.faults.reflected_before_discovery +=
                        u64::from(turn.is_some_and(|turn| objects[turn].1 == 0));
                    books.record(reflect.values.get(*state).unwrap_or_default(), |number| {
                        turn == Some((number % objects.len() as u64) as usize)
                    });
                }
                Some(other) => note_discovery(objects, turns, other),
            }
        }
        Ok(())
    }
}

pub fn play(settings: &Firehose, cluster: &Cluster) -> Result<Report> {
    let (crew, name) = (&Crew::new(), settings.common.federation.as_deref().unwrap_or("Firehose"));
    let fom = FomModule::new("firehose.xml", include_str!("../../foms/firehose.xml"));
    let federation = Federation::create(cluster.node(0, 0), name, fom)?;
    say!("Federation {name}: join it at any node, and subscribe to Entity.State");
    let (mut publisher, mut subscribers) = prepare(settings, cluster, crew, &federation)?;

    let before = cluster.totals()?;
    let mut report = stream::measure("firehose", settings, crew, &mut publisher, &mut subscribers)?;
    publisher.federate.settle()?;
    let used = cluster.totals()?.since(before);

    let objects = subscribers.iter().flat_map(|subscriber| &subscriber.objects);
    report.faults.duplicated += objects.map(|(_, found)| found.saturating_sub(1)).sum::<u64>();
    report.counted_objects = cluster.counted_objects(name)?;
    (report.wan_updates, report.wan_bytes) = (used.wan_updates, used.wan_bytes);
    let foreign_sites = settings.subscribers.min(cluster.sites() - 1) as u64;
    let wanted = crew.sent.load(Relaxed) * foreign_sites;
    report.wan_updates_wanted = Some(wanted.saturating_sub(report.faults.reliable_lost));
    report.set_server_cpu(used.cpu);

    let subscribers = subscribers.into_iter().map(|subscriber| subscriber.federate).collect();
    let left = federation.dissolve(crew, [subscribers, vec![publisher.federate]]);
    report.failures.extend(left.err().map(|error| error.to_string()));
    report.server_peak_rss_mib = cluster.peak_rss_mib();
    Ok(report.judged())
}

/// Deals the federates out over the sites and their nodes, and has the objects discovered.
fn prepare(
    settings: &Firehose,
    cluster: &Cluster,
    crew: &Crew,
    federation: &Federation,
) -> Result<(Publisher, Vec<Subscriber>)> {
    let member = |index: usize| {
        let name = if index == 0 { "publisher".into() } else { format!("subscriber{index}") };
        (name, cluster.node(index % cluster.sites(), index / cluster.sites()))
    };
    let members: Vec<_> = (0..=settings.subscribers).map(member).collect();
    let mut joined = federation.join(crew, &members, &[READY])?;

    let (mut federate, _) = joined.remove(0);
    let (class, [state]) = federate.object_class("Entity", ["State"])?;
    federate.publish_object_class_attributes(class, [state])?;
    let calls =
        (0..settings.entities).map(|_| Call::RegisterObjectInstance { object_class: class });
    let mut publisher = Publisher { objects: call_all(&mut federate, calls)?, federate, state };
    crew.registered.store(settings.entities as u64, Relaxed);

    let subscriber = |(federate, _)| Subscriber::new(federate, state, &publisher.objects);
    let mut subscribers: Vec<_> = joined.into_iter().map(subscriber).collect();
    let subscribing =
        subscribers.iter_mut().map(|Subscriber { federate, objects, turns, .. }| -> Job {
            Box::new(move || {
                federate.subscribe_object_class_attributes(class, [state])?;
                crew.pass(federate, READY, |delivery| note_discovery(objects, turns, delivery))
            })
        });
    let waiting: Job = Box::new(|| crew.pass(&mut publisher.federate, READY, |_| {}));
    crew.stage("declaring", subscribing.chain([waiting]))?;
    Ok((publisher, subscribers))
}
