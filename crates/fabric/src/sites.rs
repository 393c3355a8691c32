//! A router's copy of every other router's summary, and which of them its nodes are given.
//!
//! A new link starts with snapshots, and each router passes on every change that it applies, in
//! order. So a delta is either the next one or one that came by another path already.

use std::collections::{BTreeMap, BTreeSet};

use handles::{RouterId, SiteId};

use crate::address::Peer;
use crate::message::Message;
use crate::summary::{Delta, Summary};

#[derive(Debug, Default)]
pub(crate) struct Sites {
    copies: BTreeMap<RouterId, SiteCopy>,
    /// The router whose summary stands for each site. A site out of reach keeps its last.
    exported: BTreeMap<SiteId, RouterId>,
    /// Sites that are out of reach and have no node, as after an eviction.
    deserted: BTreeSet<SiteId>,
}

#[derive(Debug)]
struct SiteCopy {
    site: SiteId,
    version: u64,
    summary: Summary,
}

impl Sites {
    /// Applies a change, unless it is known. Returns whether it was news.
    pub fn apply(&mut self, router: RouterId, site: SiteId, version: u64, delta: &Delta) -> bool {
        let have = self.copies.get(&router).map(|copy| copy.version);
        let is_news = match delta.is_snapshot {
            true => have.is_none_or(|have| version > have),
            false => have.is_some() && have == version.checked_sub(1),
        };
        if is_news {
            let new = || SiteCopy { site, version, summary: Summary::default() };
            let copy = self.copies.entry(router).or_insert_with(new);
            copy.version = version;
            copy.summary.apply(delta);
        }
        is_news
    }

    pub fn is_deserted(&self, site: SiteId) -> bool {
        self.deserted.contains(&site)
    }

    pub fn is_exported(&self, router: RouterId, site: SiteId) -> bool {
        self.exported.get(&site) == Some(&router)
    }

    /// Lets the `active` routers stand for their sites. Returns what nodes must be told.
    pub fn export(
        &mut self,
        active: &BTreeMap<SiteId, RouterId>,
        has_node: impl Fn(SiteId) -> bool,
    ) -> Vec<Message> {
        let mut messages = Vec::new();
        let is_deserted = |site: &SiteId, _: &mut _| !active.contains_key(site) && !has_node(*site);
        for (site, _) in self.exported.extract_if(.., is_deserted) {
            self.deserted.insert(site);
            messages.push(Message::Deserted(site));
        }
        for (&site, &router) in active {
            if let Some(copy) = self.copies.get(&router)
                && self.exported.insert(site, router) != Some(router)
            {
                self.deserted.remove(&site);
                messages.push(copy.for_nodes());
            }
        }
        messages
    }

    pub fn snapshots_for_nodes(&self) -> impl Iterator<Item = Message> {
        let summaries = self.exported.values().map(|router| self.copies[router].for_nodes());
        summaries.chain(self.deserted.iter().copied().map(Message::Deserted))
    }

    pub fn snapshots_for_routers(&self) -> impl Iterator<Item = Message> {
        self.copies.iter().map(|(&router, SiteCopy { site, version, summary })| {
            Message::SiteSummary {
                router,
                site: *site,
                version: *version,
                delta: summary.snapshot(),
            }
        })
    }
}

impl SiteCopy {
    fn for_nodes(&self) -> Message {
        Message::Summary { peer: Peer::Site(self.site), delta: self.summary.snapshot() }
    }
}
