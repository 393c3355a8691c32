//! The true tracks and the missiles' flights, worked out beforehand so that all variants share them.

use std::f64::consts::TAU;
use std::ops::Range;
use std::time::Duration;

use federate::reckoning::{Fix, Model, Pose, Spatial, Thresholds};
use glam::DVec3;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::Result;

pub const SPEED: f64 = 250.0;
pub const BANK_MAX_DEGREES: f64 = 75.0;
pub const CLIMB_MAX_DEGREES: f64 = 15.0;
pub const MANOEUVRE_SECONDS: Range<f64> = 2.0..6.0;
pub const MISSILE_FLIGHT_SECONDS: f64 = 8.0;
/// Each aircraft is fired at this often.
pub const MISSILE_INTERVAL_SECONDS: f64 = 120.0;
/// An error of orientation counts as much as one of position at this rate.
pub const DEGREES_PER_METRE: f64 = 3.0;
const LEVEL_SHARE: f64 = 0.25;
const ROLL_LAG_SECONDS: f64 = 0.7;
const PITCH_LAG_SECONDS: f64 = 2.0;
const GRAVITY: f64 = 9.81;
const ARENA: f64 = 30_000.0;
/// Each takes 80 bytes.
const STATES_MAX: f64 = 25e6;
const MISSILES_MAX: f64 = 1e6;

/// One missile: its target, and the steps during which it is in flight.
#[derive(Clone, Debug)]
pub struct Attack {
    pub target: usize,
    pub steps: Range<usize>,
}

pub struct Sky {
    pub step: Duration,
    pub steps: usize,
    /// An even aircraft is blue, and an odd one red.
    tracks: Vec<Vec<Spatial>>,
    pub attacks: Vec<Attack>,
}

impl Sky {
    pub fn new(aircraft: usize, hz: f64, duration: Duration, seed: u64) -> Result<Self> {
        let seconds = duration.as_secs_f64();
        let steps = (seconds * hz).ceil();
        if steps * aircraft as f64 > STATES_MAX {
            let product = "--entities times --hz times --duration";
            return Err(format!("{product} is over {STATES_MAX}: lower one of them").into());
        }
        let count = (aircraft as f64 * seconds / MISSILE_INTERVAL_SECONDS).ceil();
        if count > MISSILES_MAX {
            let cause = format!("the fight has over {MISSILES_MAX} missiles");
            return Err(format!("{cause}: lower --entities or --duration").into());
        }
        let (steps, mut random) = (steps as usize, SmallRng::seed_from_u64(seed));
        let tracks = (0..aircraft).map(|_| fly(steps, hz.recip(), &mut random)).collect();
        let (count, flight) = (count as usize, (MISSILE_FLIGHT_SECONDS * hz).ceil() as usize);
        // Aircraft are fired at in turn, so none has two missiles after it.
        let attacks = (0..count).map(|nth| {
            let launch = nth * steps / count;
            Attack { target: nth % aircraft, steps: launch..launch + flight }
        });
        Ok(Self {
            step: Duration::from_secs_f64(hz.recip()),
            steps,
            tracks,
            attacks: attacks.collect(),
        })
    }

    pub fn aircraft(&self) -> usize {
        self.tracks.len()
    }

    pub fn time(&self, step: usize) -> Duration {
        self.step * step as u32
    }

    pub fn fix(&self, aircraft: usize, step: usize) -> Fix {
        Fix { time: self.time(step), spatial: self.tracks[aircraft][step] }
    }

    /// Whether the aircraft was ever in this state at this time.
    pub fn confirms(&self, aircraft: usize, fix: &Fix) -> bool {
        let step = fix.time.as_nanos() / self.step.as_nanos();
        step < self.steps as u128 && self.fix(aircraft, step as usize) == *fix
    }
}

/// How wrong a view is, in metres.
pub fn error(view: &Pose, truth: &Pose) -> f64 {
    view.distance(truth).max(view.angle(truth).to_degrees() / DEGREES_PER_METRE)
}

/// The thresholds that keep [`error`] within `metres`.
pub fn thresholds(metres: f64, lead: Duration) -> Thresholds {
    let orientation = (metres * DEGREES_PER_METRE).to_radians();
    Thresholds { position: metres, orientation, lead, ..Thresholds::default() }
}

/// Coordinated turns at a steady speed, with x north, y east and z down.
fn fly(steps: usize, seconds: f64, random: &mut SmallRng) -> Vec<Spatial> {
    let mut position = DVec3::new(random.random(), random.random(), -0.2) * ARENA;
    let (mut psi, mut theta, mut phi) = (random.random_range(0.0..TAU), 0f64, 0f64);
    let (mut bank, mut climb, mut left) = (0.0, 0.0, 0.0);
    let states = (0..steps).map(|_| {
        if left <= 0.0 {
            left = random.random_range(MANOEUVRE_SECONDS);
            let scale = if random.random_bool(LEVEL_SHARE) { 0.0 } else { 1.0 };
            [bank, climb] = [BANK_MAX_DEGREES, CLIMB_MAX_DEGREES]
                .map(|max| scale * random.random_range(-max..max).to_radians());
        }
        let (yawing, pitching) = (GRAVITY * phi.tan() / SPEED, (climb - theta) / PITCH_LAG_SECONDS);
        let rolling = (bank - phi) / ROLL_LAG_SECONDS;
        let level = DVec3::new(psi.cos(), psi.sin(), 0.0);
        let velocity = SPEED * (level * theta.cos() - DVec3::Z * theta.sin());
        let upward = -level * theta.sin() - DVec3::Z * theta.cos();
        let acceleration = DVec3::Z.cross(velocity) * yawing + upward * (SPEED * pitching);
        let spin = [
            rolling - yawing * theta.sin(),
            pitching * phi.cos() + yawing * theta.cos() * phi.sin(),
            yawing * theta.cos() * phi.cos() - pitching * phi.sin(),
        ];
        let narrow = |vector: [f64; 3]| vector.map(|it| it as f32);
        let state = Spatial {
            model: Model::Rvw,
            position: position.into(),
            is_frozen: false,
            orientation: narrow([psi, theta, phi]),
            velocity: narrow(velocity.into()),
            acceleration: narrow(acceleration.into()),
            angular_velocity: narrow(spin),
        };
        position += (velocity + acceleration * (seconds / 2.0)) * seconds;
        psi += yawing * seconds;
        theta -= (climb - theta) * (-seconds / PITCH_LAG_SECONDS).exp_m1();
        phi -= (bank - phi) * (-seconds / ROLL_LAG_SECONDS).exp_m1();
        left -= seconds;
        state
    });
    states.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_fight_of_few_steps_is_refused_for_its_missiles() {
        let error = Sky::new(1000, 1e-4, Duration::from_secs(120_001), 1).err().unwrap();
        assert_eq!(
            error.to_string(),
            "the fight has over 1000000 missiles: lower --entities or --duration"
        );
    }

    /// Rates that did not fit the track would make every threshold look bad.
    #[test]
    fn each_state_foretells_the_next() {
        let sky = Sky::new(4, 50.0, Duration::from_secs(20), 1).unwrap();
        for (aircraft, step) in (0..4).flat_map(|it| (3..sky.steps).map(move |step| (it, step))) {
            let (before, now) = (sky.fix(aircraft, step - 3), sky.fix(aircraft, step));
            assert!(before.at(now.time).distance(&now.at(now.time)) < 0.05);
            assert!(sky.fix(aircraft, step - 1).at(now.time).angle(&now.at(now.time)) < 0.003);
            assert!(sky.confirms(aircraft, &now));
            assert!(!sky.confirms(aircraft, &Fix { time: before.time, ..now }));
        }
    }
}
