//! The directory's members, and which of them this router can reach.

use std::collections::BTreeSet;

use daemon::Samples;
use directory::{Condition, Federate, Node, RouterView, View};
use handles::RouterId;

pub struct Reach {
    pub view: View,
    /// Those to which there is a path, and this one.
    pub routers: BTreeSet<RouterId>,
}

impl Reach {
    pub fn has_quorum(&self) -> bool {
        let voters = self.view.routers.iter().filter(|router| router.voter);
        2 * voters.clone().filter(|it| self.routers.contains(&it.id)).count() > voters.count()
    }

    /// A router that is cut off stands for no election, and so goes on knowing the old leader.
    fn is_leader(&self, router: &RouterView) -> bool {
        router.leader && self.routers.contains(&router.id) && self.has_quorum()
    }

    fn has_site(&self, site: &str) -> bool {
        self.view.routers.iter().any(|it| it.site == site && self.routers.contains(&it.id))
    }

    fn site_names(&self) -> BTreeSet<&str> {
        self.view.routers.iter().map(|router| router.site.as_str()).collect()
    }

    fn node_of(&self, federate: &Federate) -> Option<&Node> {
        self.view.nodes.iter().find(|node| node.id == federate.shard.node())
    }

    fn state_of(&self, federate: &Federate) -> &'static str {
        match federate.condition {
            Condition::Lost => "lost",
            _ if self.node_of(federate).is_some_and(|it| !self.has_site(&it.site)) => "unreachable",
            Condition::Detached => "detached",
            Condition::Lagging => "lagging",
            Condition::Healthy => "healthy",
        }
    }

    pub fn add_to(&self, samples: &mut Samples) {
        let has_leader = self.view.routers.iter().any(|router| self.is_leader(router));
        let help = "Whether this router reaches a leader and a majority of the voters";
        samples.gauge("imp_directory_has_leader", help, &[], has_leader.into());
        for site in self.site_names() {
            let help =
                "Whether the site is apart from the majority, as far as this router can tell";
            let is_cut_off = self.has_site(site) != self.has_quorum();
            samples.gauge("imp_site_cut_off", help, &[("peer", site)], is_cut_off.into());
        }
        for federation in &self.view.federations {
            let count = federation.federates.iter().filter(|it| self.state_of(it) == "unreachable");
            let (help, labels) = (
                "Federates at sites that this router cannot reach",
                [("federation", &*federation.name)],
            );
            samples.gauge("imp_federates_out_of_reach", help, &labels, count.count() as f64);
        }
    }

    pub fn sites(&self) -> Vec<status::Site> {
        let router = |router: &RouterView| status::Router {
            id: format!("{:016x}", router.id.0),
            http: router.http.clone(),
            voter: router.voter,
            leader: self.is_leader(router),
            reachable: self.routers.contains(&router.id),
            links: Vec::new(),
        };
        let node = |node: &Node| status::Node {
            id: node.id.0,
            name: node.name.clone(),
            http: node.http.to_string(),
            shards: node.shards.into(),
            ..Default::default()
        };
        let site = |name: &str| status::Site {
            name: name.into(),
            reachable: self.has_site(name),
            routers: self.view.routers.iter().filter(|it| it.site == name).map(router).collect(),
            nodes: self.view.nodes.iter().filter(|it| it.site == name).map(node).collect(),
            ..Default::default()
        };
        self.site_names().into_iter().map(site).collect()
    }

    pub fn federations(&self) -> Vec<status::Federation> {
        let federate = |federate: &Federate| status::Federate {
            name: federate.name.clone(),
            federate_type: federate.federate_type.clone(),
            state: self.state_of(federate).into(),
            site: self.node_of(federate).map(|node| node.site.clone()),
            node: self.node_of(federate).map(|node| node.name.clone()),
            ..Default::default()
        };
        let federations = self.view.federations.iter().map(|federation| status::Federation {
            name: federation.name.clone(),
            federates: federation.federates.iter().map(federate).collect(),
            ..Default::default()
        });
        let mut federations = Vec::from_iter(federations);
        federations.sort_by(|a, b| a.name.cmp(&b.name));
        federations
    }
}
