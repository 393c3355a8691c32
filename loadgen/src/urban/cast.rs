//! The federates of the city: who plays where, and how they take each stage together.

use std::collections::BTreeMap;
use std::iter::repeat;
use std::sync::Arc;

use rand::SeedableRng;
use rand::rngs::SmallRng;

use super::accounts::Accounts;
use super::chaos;
use super::checker::{SiteBook, Source};
use super::city::{self, Sensor};
use super::handover::{Handover, Route};
use super::model::Model;
use super::observer::{Observer, Watch};
use super::post::{Player, Post};
use super::schedule::Schedule;
use super::simulator::Simulator;
use crate::Result;
use crate::cluster::{Cluster, site_name};
use crate::crew::{Crew, Federation, Job, await_point, await_points, register_points};
use crate::settings::Urban;
use crate::team::Team;

const SIMULATORS_PER_SITE_MIN: usize = 2;
pub const DECLARED: &str = "loadgen-declared";
pub const POPULATED: &str = "loadgen-populated";
const FINISHED: &str = "loadgen-finished";

/// The federates that this process plays.
pub struct Cast<'a> {
    /// All simulators, those of other parts too.
    pub posts: Vec<Arc<Post>>,
    pub model: Model,
    /// The place in the whole cast of each simulator here, then of each observer.
    roles: Vec<usize>,
    pub simulators: Vec<Simulator>,
    pub observers: Vec<Observer<'a>>,
}

impl<'a> Cast<'a> {
    pub fn join(
        settings: &Urban,
        cluster: &Cluster,
        (crew, team): (&Crew, &Team),
        federation: &Federation,
        books: &'a [SiteBook],
    ) -> Result<Self> {
        let (sites, mut random) = (cluster.sites(), SmallRng::seed_from_u64(settings.common.seed));
        let per_site = settings.common.nodes_per_site.max(SIMULATORS_PER_SITE_MIN);
        let (count, mut members, mut watches) = (sites * per_site, Vec::new(), Vec::new());
        for (site, index) in (0..count).map(|index| (index / per_site, index % per_site)) {
            let name = format!("{}-simulator{}", site_name(site), index + 1);
            members.push((name, cluster.node(site, index)));
        }
        for site in 0..sites {
            members.push((format!("{}-operator", site_name(site)), cluster.node(site, 0)));
            watches.push((site, Watch::Operator(city::operator_views(site, sites))));
            members.push((format!("{}-sensors", site_name(site)), cluster.node(site, 1)));
            watches.push((site, Watch::Sensors(Sensor::fleet(site, sites, &mut random))));
        }
        let parts = deal(sites, settings.common.nodes_per_site, per_site, team.part.count)?;
        let roles = Vec::from_iter((0..members.len()).filter(|&it| parts[it] == team.part.index));
        let own = Vec::from_iter(roles.iter().map(|&role| members[role].clone()));
        let mut joined = federation.join(crew, &own, &[])?;
        let handles = Vec::from_iter(roles.iter().zip(&joined).map(|(&role, it)| (role, it.1)));
        let mut handles = team.share(handles)?.concat();
        handles.sort_unstable();
        let handles = Vec::from_iter(handles.into_iter().map(|(_, handle)| handle));
        let points = &[DECLARED, POPULATED, FINISHED][..3 - usize::from(settings.chaos)];
        team.decide(|| register_points(&mut joined[0].0, points, &handles))?;
        await_points(&mut joined, points)?;
        let model = Model::look_up(&mut joined[0].0)?;
        let mut federates =
            BTreeMap::from_iter(roles.iter().zip(joined).map(|(&role, it)| (role, it.0)));

        let homes = (0..count).map(|index| index / per_site).chain(watches.iter().map(|it| it.0));
        let post = |(((name, node), site), handle)| Arc::new(Post::new(name, site, node, handle));
        let mut posts = Vec::from_iter(members.into_iter().zip(homes).zip(handles).map(post));
        let moving = !settings.fixed_regions;
        let audiences: Vec<_> = watches.iter().map(|(_, watch)| watch.audience(moving)).collect();
        let mut observers = Vec::new();
        for (role, (site, watch)) in (count..).zip(watches) {
            let Some(federate) = federates.remove(&role) else { continue };
            let sources = posts[..count].iter().map(|post| Source::new(Arc::clone(post), site));
            observers.push(Observer::new(
                federate,
                model,
                Arc::clone(&posts[role]),
                watch,
                sources.collect(),
                &books[site],
            )?);
        }
        posts.truncate(count);
        let numbers = |index: usize| {
            settings.entities * index / count..settings.entities * (index + 1) / count
        };
        let quota = |index| (numbers(index).len() as f64 * settings.handover).round() as usize;
        // With one site there is no other, so the entities go to the next simulator.
        let stride = if sites > 1 { per_site } else { 1 };
        let seeds = Vec::from_iter((0..count).map(|_| SmallRng::from_rng(&mut random)));
        let simulators = federates.into_iter().map(|(index, federate)| {
            let (post, random) = (Arc::clone(&posts[index]), seeds[index].clone());
            let mut simulator =
                Simulator::new(federate, model, post, numbers(index), audiences.clone(), random)?;
            if settings.handover > 0.0 {
                let heir = (index + stride) % count;
                let route = Route {
                    heir: posts[heir].name.clone(),
                    gates: [index, heir].map(|it| city::gate(it / per_site, it % per_site)),
                    to_give: quota(index),
                    to_take: quota((index + count - stride) % count),
                };
                simulator.handover = Some(Handover::new(&mut simulator.federate, model, route)?);
            }
            Ok(simulator)
        });
        Ok(Self { simulators: simulators.collect::<Result<_>>()?, posts, model, roles, observers })
    }

    /// Has everyone do their part, and then pass `point`.
    pub fn stage(
        &mut self,
        crew: &Crew,
        name: &str,
        point: &str,
        simulate: impl Fn(&mut Simulator) -> Result<()> + Sync,
        observe: impl Fn(&mut Observer<'a>) -> Result<()> + Sync,
    ) -> Result<()> {
        let simulators = self.simulators.iter_mut().map(|simulator| -> Job {
            Box::new(|| simulate(simulator).and_then(|()| simulator.pass(crew, point)))
        });
        let observers = self.observers.iter_mut().map(|observer| -> Job {
            Box::new(|| observe(observer).and_then(|()| observer.pass(crew, point)))
        });
        crew.stage(name, simulators.chain(observers))
    }

    /// The measured phase, beside `others`. A federate whose node is killed comes back as a new
    /// one, so where that `may_lose` some, the last point is only registered afterwards.
    pub fn run(
        &mut self,
        crew: &Crew,
        federation: &str,
        schedule: Schedule,
        others: Vec<Job>,
        may_lose: bool,
    ) -> Result<()> {
        let simulators = self.simulators.iter_mut().map(|it| it as &mut dyn Player);
        let players = simulators.chain(self.observers.iter_mut().map(|it| it as &mut dyn Player));
        let playing = players.map(|it| -> Job {
            Box::new(move || match it.run(crew, schedule) {
                _ if it.post().is_lost() => {
                    it.revive(it.post().rejoin(crew, federation)?, crew, schedule)?;
                    it.run(crew, schedule)
                }
                Ok(()) if !may_lose => it.pass(crew, FINISHED),
                outcome => outcome,
            })
        });
        let others = others.into_iter().map(|job| -> Job { job });
        crew.stage("running", playing.chain(others))?;
        if !may_lose {
            return Ok(());
        }
        let posts = self.posts.iter().chain(self.observers.iter().map(|it| &it.post));
        let handles = Vec::from_iter(posts.map(|post| post.holder()));
        register_points(&mut self.simulators[0].federate, &[FINISHED], &handles)?;
        let announced = |federate: &mut _| await_point(federate, FINISHED);
        self.stage(
            crew,
            "finishing",
            FINISHED,
            |it| announced(&mut it.federate),
            |it| announced(&mut it.federate),
        )
    }

    pub fn pairs(&self) -> Vec<chaos::Pair> {
        let all = self.observers.iter().flat_map(|it| repeat(it).zip(&it.checker.sources));
        all.map(|(it, from)| ([from.post.clone(), it.post.clone()], from.pulse.clone())).collect()
    }

    /// The accounts of this part's federates.
    pub fn accounts(&self) -> Accounts {
        let mut accounts = Accounts::default();
        let (simulators, observers) = self.roles.split_at(self.simulators.len());
        for (&role, simulator) in simulators.iter().zip(&self.simulators) {
            accounts.add_simulator(role, simulator);
        }
        for (&role, observer) in observers.iter().zip(&self.observers) {
            accounts.add_observer(role - self.posts.len(), observer);
        }
        accounts
    }
}

/// The part that plays each simulator, then each observer. The parts are spread over the nodes in
/// order, and a site's two observers stay together, since they share a book.
fn deal(sites: usize, nodes_per_site: usize, per_site: usize, parts: usize) -> Result<Vec<usize>> {
    let part = |site: usize, index: usize| {
        let node = site * nodes_per_site + index % nodes_per_site;
        let [first, end] = [node, node + 1].map(|node| node * parts / (sites * nodes_per_site));
        first + index / nodes_per_site % (end - first).max(1)
    };
    if parts > sites * per_site {
        let simulators = sites * per_site;
        return Err(format!("{simulators} simulators cannot be split into {parts} parts").into());
    }
    let simulators = (0..sites * per_site).map(|index| part(index / per_site, index % per_site));
    Ok(simulators.chain((0..2 * sites).map(|index| part(index / 2, 0))).collect())
}

#[cfg(test)]
mod tests {
    use super::deal;

    #[test]
    fn each_part_plays_the_federates_of_its_own_nodes() {
        assert_eq!(deal(2, 1, 2, 2).unwrap(), [0, 0, 1, 1, 0, 0, 1, 1]);
        assert_eq!(deal(2, 2, 2, 4).unwrap(), [0, 1, 2, 3, 0, 0, 2, 2]);
        assert_eq!(deal(2, 2, 2, 2).unwrap(), [0, 0, 1, 1, 0, 0, 1, 1]);
        assert_eq!(deal(2, 1, 2, 3).unwrap(), [0, 0, 1, 2, 0, 0, 1, 1]);
        assert!(deal(2, 1, 2, 5).is_err());
    }
}
