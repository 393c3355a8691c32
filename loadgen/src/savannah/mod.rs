//! The `savannah` experiment of Kuijpers, Lukkien, Huijbrechts and Brassé: predators hunt herds,
//! with and without regions, comfort zones, clustering and the migration of prey.

mod animal;
mod client;
mod model;
mod picture;
mod population;
mod stock;
mod trade;

use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use rand::SeedableRng;
use rand::rngs::SmallRng;
use serde_json::json;

use crate::Result;
use crate::cluster::{Cluster, site_name};
use crate::crew::{Crew, Federation, Job};
use crate::experiment::{Column, Experiment, Meter, Unit, Variant};
use crate::html::Figure;
use crate::settings::{Savannah, Strategy, name_of};
use animal::{Animal, Survey};
use client::{Client, Scene};
use model::Model;
use population::Population;
use stock::Stock;
use trade::Trade;

const DEFAULT_SITES: usize = 3;
/// `State`, and the delete privilege.
const ATTRIBUTES_PER_ANIMAL: u64 = 2;
const POPULATED: &str = "loadgen-populated";
const STOPPED: &str = "loadgen-stopped";
const FINISHED: &str = "loadgen-finished";
/// Time for every thread to start before the first cycle.
const START_NS: u64 = 20_000_000;
const COLUMNS: &[Column] = &[
    ("Reflections", "reflections", Unit::Plain),
    ("Region changes", "region_changes", Unit::Plain),
    ("WAN MB", "wan_bytes", Unit::Megabytes),
    ("CPU s", "cpu_s", Unit::Plain),
    ("Catches tried", "catches_attempted", Unit::Plain),
    ("Denied", "catches_denied", Unit::Plain),
    ("Share denied", "catches_denied_share", Unit::Share),
    ("Pulled", "prey_pulled", Unit::Plain),
    ("Traded", "prey_traded", Unit::Plain),
    ("Coarse cycles", "coarse_cycles", Unit::Plain),
];

pub fn run(settings: &Savannah) -> Result<Experiment> {
    Cluster::open(&settings.common, DEFAULT_SITES)?.host(|cluster| {
        let population = Population::new(settings, cluster.sites() * settings.clients)?;
        let (mut variants, mut wholes, mut close_ups) = (Vec::new(), Vec::new(), Vec::new());
        for &strategy in &settings.variants {
            let (variant, [whole, close_up]) = play(settings, cluster, &population, strategy)?;
            variants.push(variant);
            wholes.push(whole);
            close_ups.push(close_up);
        }
        let mut all = Experiment::new("savannah", COLUMNS, variants);
        all.parameters = population.parameters(settings);
        all.parameters.push(("cluster", settings.common.describe(cluster.sites())));
        let goal = "ddm cuts no-ddm's reflections by a factor of at least 10";
        all.find(goal, all.ratio("reflections", "no-ddm", "ddm"), |factor| factor >= 10.0);
        let goal = "expanded cuts ddm's region changes by a factor of at least 5";
        all.find(goal, all.ratio("region_changes", "ddm", "expanded"), |factor| factor >= 5.0);
        let goal = "clustered cuts expanded's region changes by a factor above 1";
        all.find(goal, all.ratio("region_changes", "expanded", "clustered"), |factor| factor > 1.0);
        let goal = "migration's share of denied catches over clustered's, at most 0.5";
        all.find(goal, all.ratio("catches_denied_share", "migration", "clustered"), |it| it <= 0.5);
        all.chart_columns();
        all.sections.push((format!("At the end: {}", picture::KEY), wholes));
        all.sections.push(("Round the predator with the most company".into(), close_ups));
        Ok(all)
    })
}

fn play(
    settings: &Savannah,
    cluster: &Cluster,
    population: &Population,
    strategy: Strategy,
) -> Result<(Variant, [Figure; 2])> {
    let (crew, name) = (&Crew::new(), settings.common.federation.as_deref().unwrap_or("Savannah"));
    let federation = Federation::create(cluster.node(0, 0), name, model::fom())?;
    let members = Vec::from_iter((0..population.animals.len()).map(|index| {
        let (site, nth) = (index / settings.clients, index % settings.clients);
        (format!("{}-client{}", site_name(site), nth + 1), cluster.node(site, nth))
    }));
    let names = Vec::from_iter(members.iter().map(|member| member.0.clone()));
    let scene = &Scene {
        crew,
        side: population.side,
        step_ns: (1e9 / settings.hz) as u64,
        is_pulling: strategy == Strategy::Migration,
        open: AtomicI64::new(members.len() as i64),
    };
    let prey = |animals: &Vec<Animal>| animals.iter().filter(|it| !it.body.is_predator).count();
    let census = Vec::from_iter(population.animals.iter().map(prey));
    let joined = federation.join(crew, &members, &[POPULATED, STOPPED, FINISHED])?;
    let clients = joined.into_iter().enumerate().map(|(index, (mut federate, handle))| {
        let model = Model::look_up(&mut federate)?;
        for class in [model.catch.0, model.census.0] {
            federate.publish_interaction_class(class)?;
            federate.subscribe_interaction_class(class)?;
        }
        let stock = Stock::new(&mut federate, model, scene.side, model::policies(strategy))?;
        let trade = Trade::new(&mut federate, model, (index, &names), census.clone(), &scene.open)?;
        let random = SmallRng::seed_from_u64(settings.common.seed.wrapping_add(1 + index as u64));
        let (ghosts, tally) = Default::default();
        Ok(Client { federate, handle, index, model, scene, stock, trade, ghosts, tally, random })
    });
    let mut clients = clients.collect::<Result<Vec<_>>>()?;
    let stage =
        |clients: &mut [Client], name: &str, part: &(dyn Fn(&mut Client) -> Result<()> + Sync)| {
            crew.stage(name, clients.iter_mut().map(|it| -> Job { Box::new(|| part(it)) }))
        };

    stage(&mut clients, "registering", &|client| {
        for &animal in &population.animals[client.index] {
            client.stock.bear(&mut client.federate, animal)?;
            crew.registered.fetch_add(1, Relaxed);
        }
        client.pass(POPULATED)
    })?;
    let changes_before: u64 = clients.iter().map(|it| it.stock.region_changes()).sum();
    let (meter, start_ns) = (Meter::start(cluster)?, crew.now_ns() + START_NS);
    let end_ns = start_ns.saturating_add(settings.duration.as_nanos() as u64);
    // A last update, once all regions are in force, shows whether they hide anything in sight.
    stage(&mut clients, &name_of(strategy), &|client| {
        meter.count(|| {
            client.run(start_ns, end_ns)?;
            client.pass(STOPPED)?;
            client.update()?;
            client.pass(FINISHED)
        })
    })?;

    let mut variant = Variant {
        name: name_of(strategy),
        duration_s: settings.duration.as_secs_f64(),
        entities: settings.entities as u64,
        cost: meter.finish(cluster)?,
        counted_objects: cluster.counted_objects(name)?,
        ..balance(&clients)
    };
    variant.region_changes -= changes_before;
    if let open @ 1.. = scene.open.load(SeqCst) {
        variant.failures.push(format!("{open} requests or catches never ended"));
    }
    let owned = names.iter().cloned().zip(clients.iter().map(|it| it.stock.animals.len() as u64));
    variant.failures.extend(cluster.audit_owners(name, ATTRIBUTES_PER_ANIMAL, owned)?);
    let pictures = picture::draw(&variant.name, &clients, scene.side);
    let federates = clients.into_iter().map(|client| client.federate).collect();
    let left = federation.dissolve(crew, [federates, Vec::new()]);
    variant.failures.extend(left.err().map(|error| error.to_string()));
    Ok((variant, pictures))
}

fn balance(clients: &[Client]) -> Variant {
    let sum = |count: fn(&Client) -> u64| clients.iter().map(count).sum::<u64>();
    let (attempted, granted, denied) =
        (sum(|it| it.tally.attempted), sum(|it| it.tally.granted), sum(|it| it.tally.denied));
    let mut variant = Variant {
        updates: sum(|it| it.tally.updates),
        reflections: sum(|it| it.ghosts.reflections),
        region_changes: sum(|it| it.stock.region_changes() + it.trade.tally.region_changes),
        figures: json!({
            "catches_attempted": attempted,
            "catches_sent": sum(|it| it.tally.sent),
            "catches_granted": granted,
            "catches_denied": denied,
            "catches_denied_share": (attempted > 0).then(|| denied as f64 / attempted as f64),
            "prey_pulled": sum(|it| it.trade.tally.pulled),
            "pulls_denied": sum(|it| it.trade.tally.pulls_denied),
            "prey_traded": sum(|it| it.trade.tally.traded),
            "prey_per_client": Vec::from_iter(clients.iter().map(|it| it.stock.prey().count())),
            "cycles": sum(|it| it.tally.cycles),
            "coarse_cycles": sum(|it| it.tally.coarse_cycles),
        }),
        ..Variant::default()
    };
    clients.iter().for_each(|client| variant.faults += client.ghosts.faults);
    variant.faults.misdelivered += sum(|it| it.trade.tally.unsound);
    variant.faults.reliable_lost += unseen(clients);
    if attempted != granted + denied {
        variant.failures.push(format!("{} verdicts on {attempted} catches", granted + denied));
    }
    variant
}

/// How often an animal had another client's in sight at the end, without its last state.
fn unseen(clients: &[Client]) -> u64 {
    let sightings =
        |it: &Client| Vec::from_iter(it.stock.animals.iter().map(|(at, it)| (*at, it.animal.body)));
    let (survey, mut seen) = (Survey::new(clients.iter().flat_map(sightings)), Vec::new());
    let mut unseen = 0;
    for client in clients {
        for own in sightings(client) {
            survey.look(own, &mut seen);
            seen.retain(|(other, body)| {
                let ghost = client.ghosts.all.get(other).map(|it| &it.state.body);
                !client.stock.animals.contains_key(other) && ghost != Some(body)
            });
            unseen += seen.len() as u64;
        }
    }
    unseen
}
