//! What a node says of itself, over HTTP and to its routers. Each shard is asked every time.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use daemon::{Samples, Target};
use fabric::LinkReport;
use status::{
    Answer, FederatePart, FederationPart, Layer, MapQuery, Message, NodePart, OwnNode, Painter,
    SitePart, Status,
};

use super::mailbox::{GATEWAY_SHARD, Input, Shared};
use super::metrics;
use crate::shard::Report;

/// A shard that has not answered by then is left out, and `imp_shards_reporting` shows it.
const PATIENCE: Duration = Duration::from_secs(5);
/// Less than a router waits for its nodes.
const SURVEY_PATIENCE: Duration = Duration::from_secs(1);

pub struct Observer {
    shared: Arc<Shared>,
    http: SocketAddr,
    started: Instant,
    painter: Mutex<Painter>,
}

#[derive(Default)]
struct Gathered {
    shards: Vec<Report>,
    links: Vec<LinkReport>,
    layers: Vec<Layer>,
}

impl Observer {
    pub fn new(shared: Arc<Shared>, http: SocketAddr) -> Self {
        Self { shared, http, started: Instant::now(), painter: Mutex::default() }
    }

    /// Answers the routers' questions, one at a time.
    pub async fn answer_routers(self: Arc<Self>) {
        while let Ok((router, bytes)) = self.shared.questions.1.recv_async().await {
            let Some(Message::Ask { token, map }) = Message::decode(&bytes) else { continue };
            let observer = self.clone();
            let answer = tokio::task::spawn_blocking(move || {
                Message::Tell { token, part: observer.part(observer.gather(map, SURVEY_PATIENCE)) }
                    .encode()
            });
            if let Ok(Some(answer)) = answer.await {
                self.shared.mailboxes[GATEWAY_SHARD]
                    .send(Input::Status(router, answer.into()))
                    .await;
            }
        }
    }

    fn gather(&self, map: Option<MapQuery>, patience: Duration) -> Gathered {
        let (deadline, map) = (Instant::now() + patience, map.map(Arc::new));
        let (reply, replies) = flume::bounded(self.shared.mailboxes.len());
        for mailbox in &self.shared.mailboxes {
            let _ =
                mailbox.inputs.send_deadline(Input::Report(map.clone(), reply.clone()), deadline);
            mailbox.waker.wake();
        }
        drop(reply);
        let mut figures = Gathered::default();
        while let Ok((shard, sighting, links)) = replies.recv_deadline(deadline) {
            figures.shards.extend(shard);
            figures.layers.extend(sighting.map(Layer::from));
            figures.links.extend(links);
        }
        figures
    }

    fn part(&self, Gathered { shards, links, layers }: Gathered) -> SitePart {
        let sum = |count: fn(&Report) -> u64| shards.iter().map(count).sum();
        let node = NodePart {
            id: self.shared.admission.get().map_or(0, |admission| admission.node.0),
            clock_ms: self.started.elapsed().as_millis() as u64,
            shards_reporting: shards.len(),
            shard_cpu_s: daemon::thread_cpu_seconds(metrics::SHARD_THREADS).into_values().collect(),
            memory_bytes: daemon::resident_bytes(),
            sessions: shards.iter().map(|shard| shard.sessions).sum(),
            updates: sum(|shard| shard.counters.updates),
            reflections: sum(|shard| shard.counters.reflections),
            interactions: sum(|shard| shard.counters.interactions),
            reliable_losses: sum(|shard| shard.counters.reliable_losses),
            federations: federation_parts(&shards),
        };
        let (clock_ms, links) = (node.clock_ms, daemon::link_parts(&links));
        SitePart {
            clock_ms,
            links,
            nodes: vec![node],
            layer: Layer::sum(layers),
            dead_nodes: Vec::new(),
        }
    }

    /// The members that a node knows of: itself and its own federates.
    fn outline(&self, shards: &[Report]) -> Status {
        let Shared { name, admission, mailboxes, backend, .. } = &*self.shared;
        let (site, id) = admission.get().map(|it| (it.site.clone(), it.node.0)).unzip();
        let mut federations = BTreeMap::<_, Vec<_>>::new();
        for federation in shards.iter().flat_map(|shard| &shard.federations) {
            let federates = federation.federates.iter().map(|federate| status::Federate {
                name: federate.name.clone(),
                federate_type: federate.federate_type.clone(),
                state: federate.state.into(),
                site: site.clone(),
                node: Some(name.clone()),
                ..Default::default()
            });
            federations.entry(federation.name.clone()).or_default().extend(federates);
        }
        let federations = federations.into_iter().map(|(name, mut federates)| {
            federates.sort_by(|a, b| a.name.cmp(&b.name));
            status::Federation { name, federates, ..Default::default() }
        });
        let (http, count) = (self.http.to_string(), mailboxes.len());
        let node =
            |id| status::Node { id, name: name.clone(), http, shards: count, ..Default::default() };
        let own_site = status::Site {
            name: site.clone().unwrap_or_default(),
            reachable: true,
            nodes: Vec::from_iter(id.map(node)),
            ..Default::default()
        };
        let sessions = shards.iter().map(|shard| shard.sessions).sum();
        Status {
            role: "node".into(),
            site,
            version: env!("CARGO_PKG_VERSION").into(),
            ready: daemon::Report::is_ready(self),
            node: Some(OwnNode {
                name: name.clone(),
                shards: count,
                io: backend.to_string(),
                sessions,
            }),
            sites: vec![own_site],
            federations: federations.collect(),
            ..Status::default()
        }
    }
}

impl daemon::Report for Observer {
    fn is_ready(&self) -> bool {
        self.shared.is_ready.load(Ordering::Relaxed)
    }

    fn metrics(&self, samples: &mut Samples) {
        let Gathered { shards, links, .. } = self.gather(None, PATIENCE);
        metrics::add(samples, &self.shared.mailboxes, &shards);
        daemon::add_links(samples, &links);
    }

    fn targets(&self) -> Option<Vec<Target>> {
        let site = &self.shared.admission.get()?.site;
        Some(vec![Target::new(self.http, "node", site, &self.shared.name)])
    }

    fn status(&self, map: Option<MapQuery>) -> Status {
        let figures = self.gather(map.clone(), PATIENCE);
        let outline = self.outline(&figures.shards);
        let mapped = map.and_then(|map| map.resolve(&outline.federations).federation);
        let site = outline.site.clone().unwrap_or_default();
        let own = Answer {
            router: String::new(),
            site,
            is_own: true,
            age: None,
            part: self.part(figures),
        };
        let mut painter = self.painter.lock().unwrap_or_else(PoisonError::into_inner);
        painter.paint(outline, &[own], mapped.as_deref())
    }
}

fn federation_parts(shards: &[Report]) -> Vec<FederationPart> {
    let mut all = BTreeMap::<&str, (FederationPart, BTreeMap<&str, u64>)>::new();
    for federation in shards.iter().flat_map(|shard| &shard.federations) {
        let (part, classes) = all.entry(&federation.name).or_default();
        for (class, count) in federation.objects.iter().filter(|(_, count)| *count > 0) {
            *classes.entry(class).or_default() += count;
            part.objects += count;
        }
        part.federates.extend(federation.federates.iter().map(|federate| FederatePart {
            name: federate.name.clone(),
            owned_objects: federate.owned_objects,
            owned_attributes: federate.owned_attributes,
            queued_bytes: federate.queued_bytes as u64,
        }));
        let completed = federation.transfers.iter().filter(|(outcome, _)| *outcome == "completed");
        part.transfers += completed.map(|(_, count)| count).sum::<u64>();
        part.orphans += federation.orphans;
        part.pending_requests += federation.pending_requests as u64;
        part.oldest_request_s = part.oldest_request_s.max(federation.oldest_request.as_secs_f64());
    }
    let named = |(name, (part, classes)): (&str, (FederationPart, BTreeMap<&str, u64>))| {
        let classes = classes.into_iter().map(|(class, count)| (class.into(), count)).collect();
        FederationPart { name: name.into(), classes, ..part }
    };
    all.into_iter().map(named).collect()
}
