//! What a router says over HTTP, of itself and of the cluster.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use daemon::{Samples, Target};
use directory::{Replica, View};
use status::{MapQuery, Painter, Status};

use crate::forwarder::{self, Mailbox};
use crate::reach::Reach;
use crate::survey::Surveyor;

const PATIENCE: Duration = Duration::from_secs(2);

pub struct Observer {
    pub site: String,
    pub replica: Replica,
    pub forwarder: Mailbox,
    pub surveyor: Arc<Surveyor>,
    pub painter: Mutex<Painter>,
}

impl Observer {
    fn reach(&self, report: Option<&forwarder::Report>) -> Reach {
        let others = report.into_iter().flat_map(|report| report.reachable.iter().copied());
        Reach {
            view: self.replica.view(),
            routers: others.chain([self.replica.router_id()]).collect(),
        }
    }
}

impl daemon::Report for Observer {
    fn order(&self, path: &str) -> Option<Result<String, String>> {
        crate::evict::obey(&self.replica, path)
    }

    fn is_ready(&self) -> bool {
        self.replica.is_ready() && self.forwarder.report(PATIENCE).is_some_and(|it| it.is_serving)
    }

    fn metrics(&self, samples: &mut Samples) {
        let report = self.forwarder.report(PATIENCE);
        let reach = self.reach(report.as_ref());
        let View { index, routers, nodes, .. } = &reach.view;
        samples.gauge("imp_cluster_routers", "Routers in the directory", &[], routers.len() as f64);
        samples.gauge("imp_cluster_nodes", "Nodes in the directory", &[], nodes.len() as f64);
        let help = "Changes that every node is told of";
        samples.counter("imp_directory_changes_total", help, &[], *index as f64);
        let cpu = daemon::thread_cpu_seconds(forwarder::THREAD).values().sum();
        samples.counter(
            "imp_forwarder_cpu_seconds_total",
            "CPU time of the thread that forwards",
            &[],
            cpu,
        );
        let Some(report) = report else { return };

        let help = "Attribute updates that came from other sites for this one";
        samples.counter(
            "imp_wan_updates_received_total",
            help,
            &[],
            report.updates_received as f64,
        );
        let help = "Other routers to which there is a path";
        samples.gauge("imp_reachable_routers", help, &[], report.reachable.len() as f64);
        let help = "Whether the site's node of this name fell silent and has not come back";
        let own = nodes.iter().filter(|node| node.site == self.site).map(|node| &node.name);
        for name in BTreeSet::from_iter(own.chain(&report.dead_nodes)) {
            let is_dead = report.dead_nodes.contains(name);
            samples.gauge("imp_node_dead", help, &[("node", name)], is_dead.into());
        }
        reach.add_to(samples);
        daemon::add_links(samples, &report.links);
    }

    fn targets(&self) -> Option<Vec<Target>> {
        let View { routers, nodes, .. } = self.replica.view();
        routers.iter().find(|router| router.id == self.replica.router_id())?;
        let routers = routers.iter().map(|it| {
            let name = format!("{} router {}", it.site, it.http);
            ((it.site.clone(), it.http.clone()), Target::new(&it.http, "router", &it.site, &name))
        });
        let nodes = nodes.iter().map(|it| {
            (
                (it.site.clone(), it.http.to_string()),
                Target::new(it.http, "node", &it.site, &it.name),
            )
        });
        // A process that came back as a new member must not be scraped twice.
        Some(BTreeMap::from_iter(routers.chain(nodes)).into_values().collect())
    }

    fn status(&self, map: Option<MapQuery>) -> Status {
        let first = self.reach(None);
        let map = map.map(|map| map.resolve(&first.federations()));
        let answers = self.surveyor.survey(&first.view.routers, map.clone());
        let report = self.forwarder.report(PATIENCE);
        let reach = self.reach(report.as_ref());
        let outline = Status {
            role: "router".into(),
            site: Some(self.site.clone()),
            version: env!("CARGO_PKG_VERSION").into(),
            ready: self.replica.is_ready() && report.as_ref().is_some_and(|it| it.is_serving),
            cluster: self.replica.cluster_id().map(|id| format!("{id:016x}")),
            quorum: (!reach.view.routers.is_empty()).then(|| reach.has_quorum()),
            sites: reach.sites(),
            federations: reach.federations(),
            ..Status::default()
        };
        let mut painter = self.painter.lock().unwrap_or_else(PoisonError::into_inner);
        let mut status =
            painter.paint(outline, &answers, map.and_then(|it| it.federation).as_deref());
        // A router that is not yet a member has no answer of its own.
        if let Some(report) = report.filter(|_| status.links.is_empty()) {
            let link = |totals| status::Link { totals, ..Default::default() };
            status.links = daemon::link_parts(&report.links).into_iter().map(link).collect();
        }
        status
    }
}
