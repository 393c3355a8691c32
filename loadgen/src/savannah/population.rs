//! The animals with which every variant starts.

use glam::DVec2;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::animal::{self, Animal, PREDATOR, PREY};
use super::{model, trade};
use crate::Result;
use crate::settings::Savannah;

/// In a square kilometre.
const ANIMALS_PER_KM2: f64 = 75.0;
const HERD: usize = 20;
const HERD_SPREAD: f64 = 20.0;

pub struct Population {
    pub side: f64,
    /// The animals of each client.
    pub animals: Vec<Vec<Animal>>,
    predators: usize,
}

impl Population {
    /// Each client has whole herds, which lie anywhere. Each predator starts near any herd.
    pub fn new(settings: &Savannah, clients: usize) -> Result<Self> {
        let predators = (settings.entities as f64 * settings.predators).ceil() as usize;
        let prey = settings.entities.saturating_sub(predators);
        if clients < 2 || prey < clients {
            let hint = "raise --clients or --entities, or lower --predators";
            return Err(format!(
                "two clients or more must have prey, not {clients} with {prey} in all: {hint}"
            )
            .into());
        }
        let side = (1000.0 * (settings.entities as f64 / ANIMALS_PER_KM2).sqrt()).round();
        let random = &mut SmallRng::seed_from_u64(settings.common.seed);
        let (mut animals, mut herds) = (vec![Vec::new(); clients], Vec::new());
        for (index, own) in animals.iter_mut().enumerate() {
            let count = prey * (index + 1) / clients - prey * index / clients;
            while own.len() < count {
                let centre = DVec2::new(random.random(), random.random()) * side;
                let heading = random.random_range(0.0..std::f64::consts::TAU);
                let born =
                    |_| Animal { heading, ..Animal::near(centre, HERD_SPREAD, side, random) };
                own.extend((0..HERD.min(count - own.len())).map(born));
                herds.push(centre);
            }
        }
        for nth in 0..predators {
            let herd = herds[random.random_range(0..herds.len())];
            let mut predator = Animal::near(herd, PREDATOR.sight, side, random);
            predator.body.is_predator = true;
            animals[nth % clients].push(predator);
        }
        Ok(Self { side, animals, predators })
    }

    pub fn parameters(&self, settings: &Savannah) -> Vec<(&'static str, String)> {
        let (side, clients, predators) = (self.side, self.animals.len(), self.predators);
        let gifts = |kind: &animal::Kind| {
            format!(
                "see {} m, roam at {} m/s, run at {} m/s",
                kind.sight, kind.roaming_speed, kind.speed_max
            )
        };
        let (prey, [updates, views]) = (settings.entities - predators, model::CLUSTER_WIDTHS);
        vec![
            ("savannah", format!("{side} m square; {clients} clients at {} Hz", settings.hz)),
            (
                "prey",
                format!(
                    "{prey} in herds of {HERD}; {}; flee at {} m",
                    gifts(&PREY),
                    animal::FLIGHT_DISTANCE
                ),
            ),
            (
                "predators",
                format!("{predators}; {}; catch within {} m", gifts(&PREDATOR), animal::REACH),
            ),
            (
                "regions",
                format!(
                    "comfort zone {} m; clusters up to {updates} m for updates, {views} m for subscriptions",
                    model::COMFORT_ZONE
                ),
            ),
            (
                "trading",
                format!("beyond {}% from the average number of prey", trade::WINDOW * 100.0),
            ),
        ]
    }
}
